/* The calls and queues, one behaviour at a time, on a pair of epair(4) ends. */
#include <sys/stat.h>

#include "probe.h"

#define	PUSH(c)		CHECK(CALL(c, MBUF_PUSH, .mtu = 0) == 0)
#define	COUNTER(c, name) (status(c).counters.name)

static char ends[2][IFNAMSIZ];

static void
make_pair(void)
{
	struct ifreq made = interface_ioctl(SIOCIFCREATE2, "epair");

	strlcpy(ends[0], made.ifr_name, IFNAMSIZ);
	strlcpy(ends[1], made.ifr_name, IFNAMSIZ);
	ends[1][strlen(ends[1]) - 1] = 'b';
}

static struct nettap_slot
allocate(struct client *c, unsigned class, unsigned length)
{
	struct nettap_request pull = { .call = NETTAP_MBUF_PULL };
	struct nettap_slot slot;

	pull.count[class] = 1;
	CHECK(call(c->fd, pull) == 0);
	CHECK(dequeue(c, &c->own->mbuf_alloc[class], &slot, 1) == 1);
	slot.length = length;
	return (slot);
}

static char *
frame(struct client *c, struct nettap_slot slot)
{
	return (c->region + slot.buffer * NETTAP_UNIT + slot.start);
}

static void
give(struct client *c, struct nettap_queue *queue, struct nettap_slot slot)
{
	enqueue(c, queue, &slot, 1);
	PUSH(c);
}

static void
check_only_root(void)
{
	int result;

	CHECK(chmod(NETTAP_DEVICE, 0666) == 0);
	if (fork() == 0)
		_exit(setuid(65534) != 0 || open(NETTAP_DEVICE, O_RDWR) >= 0 ||
		    errno != EPERM);
	CHECK(wait(&result) > 0 && result == 0);
	CHECK(chmod(NETTAP_DEVICE, 0600) == 0);
}

void
check_calls(void)
{
	struct client idle = observer(), c;
	struct nettap_queue *alloc;
	struct nettap_slot slots[100];
	uint32_t lent = status(&idle).lent;

	check_only_root();
	CHECK(TRY_MAP(&idle, common) == MAP_FAILED);
	CHECK(by_name(&idle, NETTAP_INTERFACE_TAP, cabled[0], 1500) == ENOTCONN);
	CHECK(CALL(&idle, MBUF_MAP, .count = { NETTAP_SLOTS + 1 }) == EINVAL);

	c = mbuf_map(100);
	alloc = &c.own->mbuf_alloc[NETTAP_PLAIN];
	CHECK(CALL(&c, MBUF_MAP, .mtu = 0) == EALREADY);
	CHECK(TRY_MAP(&c, clients[c.id % NETTAP_CLIENTS]) == MAP_FAILED);
	CHECK(TRY_MAP(&c, ports[0]) == MAP_FAILED);
	CHECK(by_name(&c, NETTAP_INTERFACE_TAP, "nosuch0", 1500) == ENXIO);
	CHECK(by_name(&c, NETTAP_INTERFACE_TAP, "lo0", 1500) == EPROTOTYPE);
	CHECK(by_name(&c, NETTAP_INTERFACE_UNTAP, cabled[0], 0) == ENXIO);

	CHECK(DEPTH(alloc) == 100 && dequeue(&c, alloc, slots, 100) == 100);
	CHECK(CALL(&c, SERVE, .mtu = 0) == 0 && DEPTH(alloc) == 100);
	enqueue(&c, &c.own->mbuf_dealloc, slots, 100);
	PUSH(&c);
	CHECK(status(&c).lent == lent + 100);
	CHECK(CALL(&c, MBUF_PULL, .count = { 7, 2 }) == 0);
	CHECK(DEPTH(alloc) == 107 && DEPTH(&c.own->mbuf_alloc[NETTAP_JUMBO]) == 2);
	CHECK(CALL(&c, MBUF_PULL, .count = { 0, NETTAP_SLOTS }) == ENOBUFS);

	/* The timer stops by itself, so that an idle client costs nothing. */
	EVENTUALLY(LOAD(c.common->serving) == 0);
	CHECK(CALL(&c, MBUF_UNMAP, .mtu = 0) == 0);
	CHECK(status(&c).lent == lent && status(&c).client == 0);
}

void
check_faults(void)
{
	struct client c = mbuf_map(0), other = mbuf_map(0);
	struct nettap_counters before = status(&c).counters;
	struct nettap_queue *dealloc = &c.own->mbuf_dealloc;
	struct nettap_port *port;
	struct nettap_slot slot;

	make_pair();
	port = interface_tap(&c, ends[0], 1500);
	slot = allocate(&c, NETTAP_PLAIN, 60);
	give(&c, dealloc, slot);
	give(&c, dealloc, slot);
	CHECK(COUNTER(&c, not_held) == before.not_held + 1);

	slot = allocate(&other, NETTAP_PLAIN, 60);
	give(&c, dealloc, slot);
	slot.holder = c.id;
	give(&c, &port->tap_out, slot);
	CHECK(COUNTER(&c, not_held) == before.not_held + 3);

	slot.buffer = UINT16_MAX;
	give(&c, dealloc, slot);
	CHECK(COUNTER(&c, bad_buffer) == before.bad_buffer + 1);

	give(&c, &port->tap_out, allocate(&c, NETTAP_PLAIN, 13));
	give(&c, &port->tap_out, allocate(&c, NETTAP_PLAIN, 1523));
	slot = allocate(&c, NETTAP_PLAIN, 60);
	slot.start = NETTAP_UNIT - 59;
	give(&c, &port->tap_out, slot);
	CHECK(COUNTER(&c, bad_length) == before.bad_length + 3);

	port->tap_out.head += NETTAP_SLOTS + 1;
	PUSH(&c);
	CHECK(COUNTER(&c, bad_index) == before.bad_index + 1);
	interface_ioctl(SIOCIFDESTROY, ends[0]);
}

void
check_frames(void)
{
	static const unsigned lengths[] = { 14, 60, 1514, 2048, 2049, 9014 };
	struct client c = mbuf_map(0);
	struct nettap_port *a, *b;
	struct nettap_slot slot;
	char sent[9014];
	uint64_t calls;

	make_pair();
	a = interface_tap(&c, ends[0], 9000);
	b = interface_tap(&c, ends[1], 9000);
	for (unsigned i = 0; i < nitems(lengths); i++) {
		slot = allocate(&c, lengths[i] > NETTAP_UNIT, lengths[i]);
		arc4random_buf(sent, lengths[i]);
		sent[12] = 0x08;
		memcpy(frame(&c, slot), sent, lengths[i]);
		enqueue(&c, &a->tap_out, &slot, 1);
		CHECK(CALL(&c, MBUF_PULL, .mtu = 0) == 0);
		CHECK(dequeue(&c, &b->tap_in, &slot, 1) == 1);
		CHECK(slot.length == lengths[i]);
		CHECK(memcmp(frame(&c, slot), sent, lengths[i]) == 0);
	}

	/* One frame goes round, with a call only when the kernel asks for one. */
	calls = COUNTER(&c, calls);
	for (unsigned round = 0; round < 2000; round++) {
		enqueue(&c, &a->tap_out, &slot, 1);
		if (LOAD(c.common->serving) == 0)
			CHECK(CALL(&c, SERVE, .mtu = 0) == 0);
		while (dequeue(&c, &b->tap_in, &slot, 1) == 0)
			continue;
	}
	calls = COUNTER(&c, calls) - calls;
	printf("%ju calls for 2000 batches\n", (uintmax_t)calls);
	CHECK(calls < 1000);
	interface_ioctl(SIOCIFDESTROY, ends[0]);
}

/* Sends from a lane into the other end of the pair, from one address to another. */
static void
send_between(struct client *c, struct nettap_lane *lane, uint8_t from, uint8_t to)
{
	struct nettap_slot slot = allocate(c, NETTAP_PLAIN, 60);
	char *bytes = memset(frame(c, slot), 0, slot.length);

	bytes[5] = to;
	bytes[11] = from;
	give(c, &lane->tap_out, slot);
}

void
check_instances(void)
{
	struct client idle = observer(), sender = map_instance(0, 0, 1), c[3], other;
	struct nettap_lane *out, *in[3];
	struct nettap_slot slot;
	unsigned port, seen[3] = { 0 }, total = 0, owner[33] = { 0 };

	CHECK(CALL(&idle, MBUF_MAP_INSTANCE, .instance = 2, .instances = 2) == EINVAL);
	CHECK(CALL(&idle, MBUF_MAP_INSTANCE, .instances = 17) == EINVAL);
	make_pair();
	out = tap_lane(&sender, ends[0], 1500);
	for (unsigned i = 0; i < nitems(c); i++) {
		c[i] = map_instance(0, i, nitems(c));
		in[i] = tap_lane(&c[i], ends[1], 1500);
	}
	port = port_number(&c[0], ends[1]);
	CHECK(try_map(&c[0], NETTAP_LANE_OFFSET(c[1].id, port), 4096) == MAP_FAILED);
	CHECK(TRY_MAP(&c[0], ports[port]) == MAP_FAILED);
	other = map_instance(0, 1, 3);
	CHECK(by_name(&other, NETTAP_INTERFACE_TAP, ends[1], 1500) == EADDRINUSE);
	other = map_instance(0, 3, 4);
	CHECK(by_name(&other, NETTAP_INTERFACE_TAP, ends[1], 1500) == EADDRINUSE);

	for (unsigned host = 1; host < nitems(owner); host++) {
		send_between(&sender, out, 0, host);
		send_between(&sender, out, host, 0);
	}
	CHECK(out->sent == 64);
	EVENTUALLY(DEPTH(in[0]->tap_in) + DEPTH(in[1]->tap_in) + DEPTH(in[2]->tap_in) == 64);
	for (unsigned i = 0; i < nitems(c); i++) {
		for (; dequeue(&c[i], in[i]->tap_in, &slot, 1) == 1; seen[i]++, total++) {
			unsigned host = frame(&c[i], slot)[5] + frame(&c[i], slot)[11];

			CHECK(owner[host] == 0 || owner[host] == c[i].id);
			owner[host] = c[i].id;
		}
		CHECK(seen[i] > 0);
	}
	CHECK(total == 64);

	/* The flows of an instance that has ended go to no other. */
	CHECK(CALL(&c[1], MBUF_UNMAP, .mtu = 0) == 0);
	for (unsigned host = 1; host < nitems(owner); host++)
		send_between(&sender, out, 0, host);
	EVENTUALLY(status(&idle).ports[port].counters.rx_untapped == seen[1] / 2);
	EVENTUALLY(DEPTH(in[0]->tap_in) == seen[0] / 2 && DEPTH(in[2]->tap_in) == seen[2] / 2);

	/* The next to have a lane finds no frame in it, and no lock taken. */
	lock(&c[0], in[0]->tap_in);
	lock(&c[0], &in[0]->tap_out);
	CHECK(CALL(&c[0], MBUF_UNMAP, .mtu = 0) == 0);
	other = map_instance(0, 0, nitems(c));
	CHECK(other.id == c[0].id);
	in[0] = tap_lane(&other, ends[1], 1500);
	CHECK(DEPTH(in[0]->tap_in) == 0);
	CHECK(in[0]->tap_in->lock == 0 && in[0]->tap_out.lock == 0);
	interface_ioctl(SIOCIFDESTROY, ends[0]);
}

static void
read_settings(int settings[3])
{
	struct ifreq flags = interface_ioctl(SIOCGIFFLAGS, ends[0]);

	settings[0] = flags.ifr_flags & (IFF_UP | IFF_PROMISC);
	settings[1] = interface_ioctl(SIOCGIFMTU, ends[0]).ifr_mtu;
	settings[2] = interface_ioctl(SIOCGIFCAP, ends[0]).ifr_curcap;
}

void
check_settings(void)
{
	struct client first = mbuf_map(0), second = mbuf_map(0);
	int before[3], now[3];

	make_pair();
	read_settings(before);
	CHECK((before[2] & IFCAP_VLAN_HWTAGGING) != 0);
	interface_tap(&first, ends[0], 4000);
	CHECK(by_name(&second, NETTAP_INTERFACE_TAP, ends[0], 1500) == EBUSY);
	interface_tap(&second, ends[0], 4000);
	CHECK(by_name(&first, NETTAP_INTERFACE_UNTAP, ends[0], 0) == 0);
	read_settings(now);
	CHECK(now[0] == (IFF_UP | IFF_PROMISC) && now[1] == 4000);
	CHECK((now[2] & IFCAP_VLAN_HWTAGGING) == 0);
	close(second.fd);
	read_settings(now);
	CHECK(memcmp(before, now, sizeof(now)) == 0);

	interface_tap(&first, ends[0], 4000);
	CHECK(by_name(&first, NETTAP_INTERFACE_KEEP, ends[0], 0) == 0);
	CHECK(by_name(&first, NETTAP_INTERFACE_UNTAP, ends[0], 0) == 0);
	read_settings(now);
	CHECK(now[0] == (IFF_UP | IFF_PROMISC) && now[1] == 4000);
	interface_tap(&first, ends[0], 3000);
	CHECK(by_name(&first, NETTAP_INTERFACE_UNTAP, ends[0], 0) == 0);
	read_settings(now);
	CHECK(memcmp(before, now, sizeof(now)) == 0);
}

void
check_removal(void)
{
	struct client c = mbuf_map(0);
	uint32_t lent = status(&c).lent;
	struct nettap_port *a, *b;
	unsigned number;

	make_pair();
	a = interface_tap(&c, ends[0], 1500);
	b = interface_tap(&c, ends[1], 1500);
	number = port_number(&c, ends[0]);
	give(&c, &a->tap_out, allocate(&c, NETTAP_PLAIN, 60));
	EVENTUALLY(DEPTH(&b->tap_in) == 1);
	interface_ioctl(SIOCIFDESTROY, ends[0]);
	CHECK(status(&c).ports[number].removed);
	give(&c, &a->tap_out, allocate(&c, NETTAP_PLAIN, 60));
	CHECK(status(&c).ports[number].counters.tx_link_down == 1);
	CHECK(CALL(&c, MBUF_UNMAP, .mtu = 0) == 0);
	CHECK(status(&c).lent == lent && status(&c).ports[number].tappers == 0);
}
