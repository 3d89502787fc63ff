/*
 * What the parts of the module share.
 *
 * Locks, in the order in which they are taken:
 *
 *	(c) nt_config_lock	Sleepable.  Mapping, tapping and their reverse.
 *	(s) nt_service_lock	Held from a shared tap_out into the driver, which
 *				keeps frames in order.  A driver's receive path
 *				may hold its own locks, and so only tries this one.
 *	(i) nt_client_locks	Each is the same for an instance, and covers its
 *				part of nt_exchange too.
 *	(r) a ring's lock	The ring, and for receiving its ends of the lanes.
 *				Frames in mbufs count as from receive ring 0.
 *	    netmap's q_lock	Keeps the driver from stopping under a sync.
 *	(x) nt_lock		The sharers' part of nt_exchange.  No driver is
 *				called under it.
 *	(h) a handle's lock	Sleeping and waking; see calls.h.
 *
 * A field marked (*) is written under all from (c) to (x), and read under any.
 * Between native rings and instances, a frame meets only the lock of its receive
 * ring, of its instance and of that instance's transmit ring.
 */
#ifndef _NETTAP_MODULE_H_
#define	_NETTAP_MODULE_H_

#include <sys/param.h>
#include <sys/systm.h>
#include <sys/callout.h>
#include <sys/epoch.h>
#include <sys/kernel.h>
#include <sys/lock.h>
#include <sys/malloc.h>
#include <sys/mbuf.h>
#include <sys/mutex.h>
#include <sys/proc.h>
#include <sys/socket.h>
#include <sys/sx.h>

#include <net/if.h>
#include <net/if_var.h>
#include <net/ethernet.h>
#include <net/vnet.h>

#include "exchange.h"
#include "frame.h"

MALLOC_DECLARE(M_NETTAP);

#define	NT_CLASS_SIZE(class)	(NETTAP_CLASS_UNITS(class) * NETTAP_UNIT)
#define	NT_COUNT(tap, name, count)	NT_ADD((tap)->status.counters.name, count)

/* Slots from next up to head hold buffers.  The two run freely. */
struct nt_ring {
	struct mtx		lock;
	struct netmap_kring	*kring;		/* (*) NULL unless native. */
	uint16_t		*buffers;	/* (r) By slot. */
	uint32_t		mask;
	uint32_t		next, head;	/* (r) */
	uint32_t		reported;	/* (r) See nt_rings_send(). */
	uint32_t		retries;	/* (r) Since it last caught up. */
} __aligned(CACHE_LINE_SIZE);

struct nt_native {
	struct netmap_adapter	*adapter;	/* (c) */
	unsigned		rx_rings;	/* (*) 0 on the mbuf path. */
	unsigned		tx_rings;	/* (*) */
	bool			iflib;		/* Otherwise vtnet(4). */
	unsigned		class, start;	/* Of what is received into. */
	unsigned		buffers;	/* How many, in all rings. */
};

struct nt_interface {
	if_t			ifp;		/* (*) NULL unless it is seized. */
	unsigned		mtu;		/* (*) */
	bool			keep;		/* (c) Seized while untapped. */
	struct nt_native	native;
	uint32_t		behind;		/* Receive rings that a push visits. */
	struct callout		push_timer;	/* See nt_await_push(). */
	bool			blocked;	/* A transmit ring was full. */
	struct nt_ring		rx[NETTAP_RINGS], tx[NETTAP_RINGS];
	struct nettap_port_status status;	/* (*), but for its counters. */
	struct {				/* (r) See give_way(). */
		unsigned	unchecked;
		struct thread	*thread;
		u_char		priority;
		struct callout	timer;
	} yield;
	struct {				/* (c) What untapping restores. */
		if_input_fn_t	input;
		if_transmit_fn_t transmit;
		int		capabilities;
		int		mtu;
		bool		up;
	} stack;
};

extern struct sx nt_config_lock;
extern struct mtx nt_service_lock, nt_lock;
extern struct mtx_padalign nt_client_locks[NETTAP_CLIENTS];
extern struct nt_exchange nt_exchange;
extern struct nt_interface nt_interfaces[NETTAP_PORTS];

#define	NT_PORT(tap)	((unsigned)((tap) - nt_interfaces))
#define	NT_FOREACH_INTERFACE(tap)					\
	for (struct nt_interface *tap = nt_interfaces;			\
	    tap < nt_interfaces + NETTAP_PORTS; tap++)

/* module.c.  These take (s) to (x), with the rings of tap unless it is NULL. */
void	nt_lock_all(struct nt_interface *tap);
void	nt_unlock_all(struct nt_interface *tap);

/* region.c */
void	nt_region_init(void);
void	nt_region_divide(bool native);
/* The region is one piece of physical memory, with a mapped margin before it. */
bool	nt_region_is_contiguous(void);
#define	NT_REGION_MARGIN	round_page(NT_CLASS_SIZE(NETTAP_JUMBO))
unsigned nt_region_pool_size(unsigned class);
void	nt_region_add_lane(unsigned id, unsigned port);
vm_paddr_t nt_region_page(vm_ooffset_t);
void	nt_region_status(struct nettap_status *);
bool	nt_region_adopt(struct mbuf *, struct nettap_slot *);
bool	nt_region_copy(struct mbuf *, struct nettap_slot *);
struct mbuf *nt_region_wrap(struct nettap_slot);

/* receive.c.  The ring's lock is held. */
unsigned nt_receive_room(struct nt_interface *, unsigned ring);
/* Gives the clients that got frames, for nt_receive_done(). */
uint32_t nt_receive(struct nt_interface *, unsigned ring,
	    const struct nettap_slot *, unsigned count);
void	nt_receive_done(uint32_t clients);
void	nt_release_frames(const struct nettap_slot *, unsigned count);

/* service.c.  A sender is an instance under (i), or NT_SHARERS under (s). */
void	nt_service_init(void);
unsigned nt_take_output(struct nt_interface *, unsigned sender,
	    struct nettap_slot *, unsigned count);
void	nt_push(unsigned id, bool keep_serving);
void	nt_flush(struct nt_interface *, unsigned id);
void	nt_answer_doorbell(void);
void	nt_retry(bool at_once);
void	nt_await_push(struct nt_interface *);
void	nt_resume_receiving(void);
void	nt_look_at_rings(void);

/* mbuf.c and rings.c.  Sending takes up to count slots, and gives how many. */
void	nt_mbuf_input(if_t, struct mbuf *);
int	nt_mbuf_refuse(if_t, struct mbuf *);
unsigned nt_mbuf_send(struct nt_interface *, unsigned sender, unsigned count,
	    unsigned *accepted);
unsigned nt_rings_send(struct nt_interface *, unsigned sender, unsigned count,
	    unsigned *accepted);
void	nt_rings_receive(struct nt_interface *, unsigned ring, bool is_retry);
void	nt_rings_reclaim(struct nt_interface *);

/* native.c.  Opening leaves the port on the mbuf path if it must. */
bool	nt_native_exists(void);
void	nt_native_open(struct nt_interface *);
void	nt_native_close(struct nt_interface *, bool departed);

/* interface.c */
void	nt_interface_init(void);
int	nt_interface_tap(unsigned id, const char *name, unsigned mtu);
int	nt_interface_keep(unsigned id, const char *name);
int	nt_interface_untap(unsigned id, const char *name);
void	nt_interface_untap_all(unsigned id);

/* device.c */
int	nt_device_init(void);

/* calls.c */
void	nt_wake(unsigned id);

static inline bool
nt_is_sharer(unsigned id)
{
	return ((nt_exchange.live_sharers & NT_CLIENT_BIT(id)) != 0);
}

/* Each instance has a transmit queue of its own, as far as there are enough. */
static inline unsigned
nt_transmit_queue(unsigned sender)
{
	return (sender == NT_SHARERS ? 0 :
	    nt_exchange.clients[sender - 1].instance);
}

#endif /* !_NETTAP_MODULE_H_ */
