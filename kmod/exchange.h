/*
 * The queues, and the record of who holds each buffer.  This part knows
 * nothing of FreeBSD, so that it also builds for tests on the host.
 *
 * Shared memory is untrusted: each word is read once and checked against the
 * structures here, which no process can reach.
 *
 * A client is a sharer, which uses its ports' own tap_in and tap_out, or an
 * instance, which has a lane for each.  A buffer is in one of three states:
 *
 *	KERNEL	with a driver, the stack or a pool
 *	QUEUED	in a shared tap_in, or taken from it and not yet collected
 *	HELD	with one client, which includes its mbuf_alloc queues and lanes
 *
 * It returns to KERNEL exactly once, through nt_release() or nt_drain().
 *
 * Calls may overlap only if they are for different parties.  All sharers are one
 * party, and each instance is one; so is each receive ring that fills lanes.  A
 * party alone moves a buffer out of its hands.  Mapping, tapping and their
 * reverse overlap with no call that concerns the same client or port.
 */
#ifndef _NETTAP_EXCHANGE_H_
#define	_NETTAP_EXCHANGE_H_

#include "portable.h"

#include "nettap.h"

/* Client n is bit n - 1 of a set of clients, and port n bit n of its set. */
#define	NT_CLIENT_BIT(id)	(1u << ((id) - 1))
/* In place of a client's number: whoever uses a port's shared queues. */
#define	NT_SHARERS		0
/* The most buffers that move in one step, on the stack. */
#define	NT_BATCH		64

enum nt_state { NT_KERNEL, NT_QUEUED, NT_HELD };

/* One word, since a party may look at the buffers of another. */
union nt_buffer {
	uint32_t		word;
	struct {
		uint8_t		state;
		uint8_t		holder;		/* The port or the client. */
		uint8_t		units;
	};
};

struct nt_lane {
	/* The surrounding system sets this before the first tap, for good. */
	struct nettap_lane *queues;
	uint32_t	out_tail;
};

struct nt_client {
	_Alignas(64) uint32_t prealloc[NETTAP_CLASSES];
	uint32_t	alloc_head[NETTAP_CLASSES];
	uint32_t	dealloc_tail;
	uint32_t	ports;		/* Those that it taps. */
	uint32_t	instance;
	uint32_t	instances;	/* 0 for a sharer. */
	struct nt_lane	lanes[NETTAP_PORTS];
};

struct nt_port {
	uint32_t	mtu;
	uint32_t	rings;
	uint32_t	tappers;
	uint32_t	instances;	/* 0 while it has only sharers. */
	/* The client that is each instance, or NT_SHARERS for want of one. */
	uint8_t		instance_clients[NETTAP_CLIENTS];
	/* Where each ring has got to in each client's lane. */
	_Alignas(64) uint32_t lane_heads[NETTAP_RINGS][NETTAP_CLIENTS];
	uint32_t	in_head;
	uint32_t	in_collected;	/* Holders are known up to here. */
	uint32_t	out_tail;
	uint16_t	in_buffers[NETTAP_SLOTS];
};

struct nt_exchange {
	struct nettap_shared	*shared;
	uint8_t			*region;
	union nt_buffer		*buffers;
	uint32_t		nbuffers;
	uint32_t		live_clients;
	uint32_t		live_sharers;
	uint32_t		live_ports;
	struct nt_client	clients[NETTAP_CLIENTS];
	struct nt_port		ports[NETTAP_PORTS];
	_Alignas(64) uint32_t	lent;		/* Those not in NT_KERNEL. */
	struct nettap_counters	counters;
};

static inline uint8_t *
nt_frame(const struct nt_exchange *x, struct nettap_slot slot)
{
	return (x->region + (size_t)slot.buffer * NETTAP_UNIT + slot.start);
}

/* Gives the new client's number, or 0 when there are too many. */
unsigned nt_map(struct nt_exchange *, const uint32_t prealloc[NETTAP_CLASSES],
	    unsigned instance, unsigned instances);
/* The client must have no taps left. */
void	nt_unmap(struct nt_exchange *, unsigned id);
/*
 * False if the port has this instance already, or another number of them.  The
 * first tap sets its MTU and how many receive rings it has.
 */
bool	nt_tap(struct nt_exchange *, unsigned id, unsigned port, unsigned mtu,
	    unsigned rings);
/*
 * What the client has queued must have been drained.  Gives the number of
 * received frames that were dropped with the last sharer's tap.
 */
unsigned nt_untap(struct nt_exchange *, unsigned id, unsigned port);

/* In these, id is an instance's or NT_SHARERS. */
/* How many frames from a ring tap_in has room for. */
unsigned nt_room(struct nt_exchange *, unsigned id, unsigned port,
	    unsigned ring);
/* Queues as many of the frames as there is room for, and gives how many. */
unsigned nt_deliver(struct nt_exchange *, unsigned id, unsigned port,
	    unsigned ring, const struct nettap_slot *, unsigned count);
/* The slots that wait in tap_out. */
unsigned nt_output(struct nt_exchange *, unsigned id, unsigned port);
/* Takes count of those slots, and gives how many were frames fit to send. */
unsigned nt_drain(struct nt_exchange *, unsigned id, unsigned port,
	    struct nettap_slot *, unsigned count);

/* This one may overlap with any call. */
bool	nt_has_input(const struct nt_exchange *, unsigned id);

/* Empties mbuf_dealloc, and fills mbuf_alloc up to mbuf_prealloc. */
void	nt_serve_client(struct nt_exchange *, unsigned id);
/* Adds up to count buffers to mbuf_alloc, and gives how many. */
unsigned nt_pull(struct nt_exchange *, unsigned id, unsigned class,
	    unsigned count);

/* What the surrounding system provides.  nt_obtain() gives how many it got. */
unsigned nt_obtain(unsigned class, uint16_t *buffers, unsigned count);
void	nt_release(const uint16_t *buffers, unsigned count);

#endif /* !_NETTAP_EXCHANGE_H_ */
