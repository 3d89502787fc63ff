/* See frame.h. */
#include "frame.h"

/* IEEE 802.3 and 802.1Q; types from the IEEE's registry. */
#define	MAC_LENGTH		6
#define	TYPE_OFFSET		12
#define	PADDED_PAYLOAD		46
#define	TAG_LENGTH		4
#define	TYPE_IPV4		0x0800
#define	TYPE_IPV6		0x86dd
#define	TYPE_PPPOE_SESSION	0x8864
/* RFC 3032. */
#define	LABEL_LENGTH		4
#define	LABEL_IS_LAST(label)	(((label)[2] & 1) != 0)
/* RFC 2516, with the PPP protocol after it; RFC 1332 and RFC 5072. */
#define	PPPOE_LENGTH		8
#define	PPP_IPV4		0x0021
#define	PPP_IPV6		0x0057
/* RFC 791. */
#define	IPV4_LENGTH		20
#define	IPV4_TOTAL_LENGTH	2
#define	IPV4_SOURCE		12
#define	IPV4_ADDRESS_LENGTH	4
/* RFC 8200. */
#define	IPV6_LENGTH		40
#define	IPV6_PAYLOAD_LENGTH	4
#define	IPV6_SOURCE		8
#define	IPV6_ADDRESS_LENGTH	16

/* 2^64 divided by the golden ratio. */
#define	MULTIPLIER		0x9e3779b97f4a7c15ull

static inline unsigned
read16(const uint8_t *at)
{
	return (at[0] << 8 | at[1]);
}

static inline bool
is_vlan(unsigned type)
{
	return (type == 0x8100 || type == 0x88a8 || type == 0x9100);
}

static inline bool
is_mpls(unsigned type)
{
	return (type == 0x8847 || type == 0x8848);
}

bool
nt_frame_is_tagged(const uint8_t *frame)
{
	unsigned type = read16(frame + TYPE_OFFSET);

	return (is_vlan(type) || is_mpls(type));
}

/* Of two addresses that lie side by side.  A sum forgets their order. */
static inline uint64_t
hash_pair(const uint8_t *pair, unsigned length)
{
	uint64_t sum = 0;

	for (unsigned side = 0; side < 2; side++, pair += length) {
		uint64_t hash = 0;

		for (unsigned at = 0; at < length; at += sizeof(hash)) {
			uint64_t word = 0;

			__builtin_memcpy(&word, pair + at,
			    MIN(length, sizeof(word)));
			hash = (hash ^ word) * MULTIPLIER;
			hash ^= hash >> 32;
		}
		sum += hash;
	}
	return (sum * MULTIPLIER);
}

/*
 * Labels do not say what they carry.  A pseudowire's Ethernet address may begin
 * like an IP header, so the header's length must agree with the frame's too.
 */
static unsigned
type_behind_labels(const uint8_t *payload, unsigned length)
{
	unsigned claimed, type;

	if (length < IPV4_LENGTH)
		return (0);
	if (payload[0] >> 4 == 4) {
		type = TYPE_IPV4;
		claimed = read16(payload + IPV4_TOTAL_LENGTH);
	} else if (payload[0] >> 4 == 6) {
		type = TYPE_IPV6;
		claimed = IPV6_LENGTH + read16(payload + IPV6_PAYLOAD_LENGTH);
	} else
		return (0);
	if (claimed == length || (claimed < length && length <= PADDED_PAYLOAD))
		return (type);
	return (0);
}

static uint64_t
hash_flow(const uint8_t *frame, unsigned length)
{
	unsigned at = NT_HEADER, type = read16(frame + TYPE_OFFSET);

	for (; is_vlan(type) && at + TAG_LENGTH <= length; at += TAG_LENGTH)
		type = read16(frame + at + 2);
	if (is_mpls(type)) {
		for (bool last = false; !last && at + LABEL_LENGTH <= length;
		    at += LABEL_LENGTH)
			last = LABEL_IS_LAST(frame + at);
		type = type_behind_labels(frame + at, length - at);
	} else if (type == TYPE_PPPOE_SESSION && at + PPPOE_LENGTH <= length) {
		at += PPPOE_LENGTH;
		if (read16(frame + at - 2) == PPP_IPV4)
			type = TYPE_IPV4;
		else if (read16(frame + at - 2) == PPP_IPV6)
			type = TYPE_IPV6;
	}
	if (type == TYPE_IPV4 && at + IPV4_LENGTH <= length)
		return (hash_pair(frame + at + IPV4_SOURCE, IPV4_ADDRESS_LENGTH));
	if (type == TYPE_IPV6 && at + IPV6_LENGTH <= length)
		return (hash_pair(frame + at + IPV6_SOURCE, IPV6_ADDRESS_LENGTH));
	return (hash_pair(frame, MAC_LENGTH));
}

unsigned
nt_frame_instance(const uint8_t *frame, unsigned length, unsigned instances)
{
	return ((hash_flow(frame, length) >> 32) * instances >> 32);
}
