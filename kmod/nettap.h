/*
 * The interface of /dev/nettap: its requests and its shared memory.  This is
 * the one definition, for the module and for user level.  Include the
 * fixed-width integer types first.
 *
 * The Linux ABI layer passes on no unknown ioctl.  So a request is a write(2)
 * of struct nettap_request, and read(2) gives struct nettap_status, or as much
 * of it as is asked for.  The version stays while the interface only grows.
 */
#ifndef _NETTAP_H_
#define	_NETTAP_H_

#define	NETTAP_DEVICE	"/dev/nettap"
#define	NETTAP_VERSION	1

#define	NETTAP_CLIENTS	16	/* Processes, numbered from 1. */
#define	NETTAP_PORTS	16	/* Tapped interfaces, numbered from 0. */
#define	NETTAP_RINGS	16	/* An adapter's queues in each direction. */
#define	NETTAP_SLOTS	2048	/* Entries in a queue; a power of two. */
#define	NETTAP_UNIT	2048	/* Buffer n starts n units into the region. */
#define	NETTAP_NAME_MAX	16
#define	NETTAP_FRAME_MIN 14

/* The sizes of buffer that a process can allocate. */
enum nettap_class { NETTAP_PLAIN, NETTAP_JUMBO, NETTAP_CLASSES };
#define	NETTAP_CLASS_UNITS(class)	((class) == NETTAP_JUMBO ? 5 : 1)

struct nettap_slot {
	uint16_t	buffer;
	uint8_t		units;	/* The buffer's size.  Set by the kernel. */
	uint8_t		holder;	/* Set by the process, in the tap queues. */
	uint16_t	start;	/* The frame's place in the buffer. */
	uint16_t	length;
};

/*
 * The indices run freely and wrap at 2^32.  The producer fills slots and then
 * advances head; the consumer reads them and then advances tail.  Processes
 * that share an end take turns by exchanging lock from 0 to their number.
 */
struct nettap_queue {
	_Alignas(64) uint32_t head;
	_Alignas(64) uint32_t tail;
	_Alignas(64) uint32_t lock;
	_Alignas(64) struct nettap_slot slots[NETTAP_SLOTS];
};

struct nettap_common {
	/* A process sets this after it has moved an index. */
	_Alignas(4096) uint32_t doorbell;
	/* While the kernel sets this, it answers the doorbell within 1 ms. */
	_Alignas(64) uint32_t serving;
};

/* Only its own process can map this. */
struct nettap_client {
	/* Set it, look at the tap_in queues once more, and then sleep. */
	_Alignas(4096) uint32_t asleep;
	struct nettap_queue mbuf_alloc[NETTAP_CLASSES];
	struct nettap_queue mbuf_dealloc;
};

/*
 * Shared by the processes that tap an interface.  A process writes its number
 * into each slot of tap_in before it advances tail, and so holds the buffer.
 */
struct nettap_port {
	_Alignas(4096) struct nettap_queue tap_in;
	struct nettap_queue tap_out;
};

/*
 * In place of those, an instance has a lane for each port that it taps.  No
 * other process can map it, so it needs no lock, no holder and no doorbell: the
 * instance pushes.  Each of the adapter's receive rings fills its own tap_in.
 */
struct nettap_lane {
	/* Frames that the driver has accepted.  It wraps. */
	_Alignas(4096) uint32_t sent;
	struct nettap_queue tap_out;
	struct nettap_queue tap_in[NETTAP_RINGS];
};

/* Lanes are mapped from here, past the largest region. */
#define	NETTAP_LANES	(1u << 28)
#define	NETTAP_LANE_OFFSET(client, port)				\
	(NETTAP_LANES +							\
	    (((client) - 1) * NETTAP_PORTS + (port)) * sizeof(struct nettap_lane))

/* The device's offsets for mmap(2).  The buffer region follows. */
struct nettap_shared {
	struct nettap_common common;
	struct nettap_client clients[NETTAP_CLIENTS];
	struct nettap_port ports[NETTAP_PORTS];
};

enum nettap_call {
	/* Become a client.  count is mbuf_prealloc, for each class. */
	NETTAP_MBUF_MAP = 1,
	/* Give up all buffers, locks and taps.  Closing does the same. */
	NETTAP_MBUF_UNMAP,
	/* Add count buffers to mbuf_alloc.  With none, wait for a frame. */
	NETTAP_MBUF_PULL,
	/* Empty mbuf_dealloc and tap_out now. */
	NETTAP_MBUF_PUSH,
	/* The first tap sets the MTU, and later ones must agree with it. */
	NETTAP_INTERFACE_TAP,
	NETTAP_INTERFACE_UNTAP,
	/* Push, and then serve the queues for as long as they stay busy. */
	NETTAP_SERVE,
	/* Like NETTAP_MBUF_MAP, as one of instances that divide the flows. */
	NETTAP_MBUF_MAP_INSTANCE,
	/* Leave a tapped interface set up after its last untap, for the next. */
	NETTAP_INTERFACE_KEEP,
};

struct nettap_request {
	uint32_t	version;
	uint32_t	call;
	uint32_t	count[NETTAP_CLASSES];
	union {
		uint32_t mtu;
		uint32_t instances;
	};
	union {
		uint32_t wait;	/* A pull's limit in microseconds, or 0. */
		uint32_t instance;	/* From 0. */
	};
	char		name[NETTAP_NAME_MAX];
};

/* docs/reference/kernel-module.md says what each one counts. */
#define	NETTAP_COUNTERS(X)						\
	X(bad_index) X(bad_buffer) X(bad_length) X(not_held)		\
	X(unclaimed) X(locks_released) X(buffers_reclaimed)		\
	X(region_misses) X(calls) X(wakeups)
#define	NETTAP_PORT_COUNTERS(X)						\
	X(rx_full) X(rx_no_buffer) X(rx_bad_length) X(rx_untapped)	\
	X(copies_small) X(copies_chained) X(copies_other)		\
	X(tx_link_down) X(tx_no_mbuf) X(tx_refused) X(stack_dropped)
#define	NETTAP_COUNTER_FIELD(name)	uint64_t name;

struct nettap_counters {
	NETTAP_COUNTERS(NETTAP_COUNTER_FIELD)
};

struct nettap_port_counters {
	NETTAP_PORT_COUNTERS(NETTAP_COUNTER_FIELD)
};

struct nettap_port_status {
	char		name[NETTAP_NAME_MAX];	/* Empty when unused. */
	uint8_t		address[6];
	uint8_t		removed;		/* The interface has gone. */
	uint8_t		link_down;
	uint32_t	tappers;		/* Bit n - 1 for client n. */
	struct nettap_port_counters counters;
};

struct nettap_status {
	uint32_t	version;
	uint32_t	client;		/* The reader's number, or 0. */
	uint32_t	region_units;
	uint32_t	lent;		/* Buffers in queues or with clients. */
	uint32_t	pool_size[NETTAP_CLASSES];
	uint32_t	pool_free[NETTAP_CLASSES];
	struct nettap_counters counters;
	struct nettap_port_status ports[NETTAP_PORTS];
	/* Each port's native receive rings, or 0 if its frames are mbufs. */
	uint8_t		native_rings[NETTAP_PORTS];
	/* Frames that each port's adapter has lost or found damaged. */
	uint64_t	adapter_drops[NETTAP_PORTS];
};

#endif /* !_NETTAP_H_ */
