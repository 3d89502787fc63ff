/*
 * The little that the module reads in a frame.  A process may be writing to it
 * meanwhile, so only the length is trusted.  This part knows nothing of FreeBSD.
 */
#ifndef _NETTAP_FRAME_H_
#define	_NETTAP_FRAME_H_

#include "portable.h"

#define	NT_HEADER		14
/* What may come between the Ethernet header and a payload of the full MTU. */
#define	NT_ENCAPSULATION	32

/* The MTU, an Ethernet header and two VLAN tags: any frame may be this long. */
#define	NT_LONGEST_FRAME(mtu)	((mtu) + NT_HEADER + 8)
/* One that begins with a VLAN tag or an MPLS label may be this long. */
#define	NT_LONGEST_TAGGED(mtu)	((mtu) + NT_HEADER + NT_ENCAPSULATION)

bool	nt_frame_is_tagged(const uint8_t *frame);

static inline bool
nt_frame_fits(const uint8_t *frame, unsigned length, unsigned mtu)
{
	if (NT_RARE(length - NT_HEADER > NT_LONGEST_FRAME(mtu) - NT_HEADER)) {
		return (length >= NT_HEADER && length <= NT_LONGEST_TAGGED(mtu) &&
		    nt_frame_is_tagged(frame));
	}
	return (true);
}

/*
 * Which of several instances a frame is for.  It depends on the two IP
 * addresses alone, in either order, so that a flow's fragments, which have no
 * ports, stay with it.  Other frames go by their two Ethernet addresses.
 */
unsigned nt_frame_instance(const uint8_t *frame, unsigned length,
	    unsigned instances);

#endif /* !_NETTAP_FRAME_H_ */
