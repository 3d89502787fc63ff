/*
 * Puts a driver into the mode that it has for netmap(4), and takes it out again.
 * The module stands in for netmap's allocator and its process: the rings are its
 * own memory, which no process maps, and the buffers are those of the region.
 */
#include "rings.h"

#include <sys/sysctl.h>

#include <vm/vm.h>
#include <vm/pmap.h>

/* A whole number of cache lines, where the buffer has that much to spare. */
#define	HEADROOM	128
/* A port's receive rings get this share of what other ports have left. */
#define	POOL_SHARE	5
#define	LEAST_DEPTH	16
/* For a ring of 1,024 full frames at a gigabit a second. */
#define	SENDING_TIME	(13 * SBT_1MS)

static bool allowed = true;
static SYSCTL_NODE(_hw, OID_AUTO, nettap, CTLFLAG_RD | CTLFLAG_MPSAFE, NULL,
    "NetTap");
SYSCTL_BOOL(_hw_nettap, OID_AUTO, native, CTLFLAG_RWTUN, &allowed, 0,
    "Use a driver's native rings when its interface is next seized");

/* (c) */
static struct netmap_lut windows;

static bool
is_vtnet(if_t ifp)
{
	return (strcmp(if_getdname(ifp), "vtnet") == 0);
}

/* Only iflib has both of these flags. */
static struct netmap_adapter *
adapter_of(if_t ifp)
{
	struct netmap_adapter *na = if_getnetmapadapter(ifp);
	uint32_t flags = NAF_NATIVE | NAF_OFFSETS | (is_vtnet(ifp) ? 0 : NAF_MOREFRAG);

	if (!allowed || !nt_region_is_contiguous() || na == NULL ||
	    (na->magic ^ (uint32_t)(uintptr_t)na) != NETMAP_MAGIC ||
	    (na->na_flags & flags) != flags || na->ifp != ifp)
		return (NULL);
	return (na);
}

static int
has_adapter(if_t ifp, void *arg __unused)
{
	return (adapter_of(ifp) != NULL);
}

bool
nt_native_exists(void)
{
	struct epoch_tracker et;
	bool exists;

	CURVNET_SET_QUIET(vnet0);
	NET_EPOCH_ENTER(et);
	exists = if_foreach(has_adapter, NULL) != 0;
	NET_EPOCH_EXIT(et);
	CURVNET_RESTORE();
	return (exists);
}

static void
make_windows(void)
{
	uint8_t *first = nt_exchange.region - NT_WINDOW;

	windows.objtotal = nt_exchange.nbuffers + 1;
	windows.objsize = NT_WINDOW;
	windows.lut = windows.plut = mallocarray(windows.objtotal,
	    sizeof(*windows.lut), M_NETTAP, M_WAITOK);
	for (size_t unit = 0; unit < windows.objtotal; unit++) {
		windows.lut[unit].vaddr = first + unit * NETTAP_UNIT;
		windows.lut[unit].paddr = vtophys(windows.lut[unit].vaddr);
	}
}

/* The members that netmap has just set must be where netmap_driver.h says. */
static bool
as_expected(struct netmap_adapter *na, struct netmap_kring **krings,
    unsigned count, unsigned slots, int (*sync)(struct netmap_kring *, int))
{
	for (unsigned number = 0; number < count; number++) {
		struct netmap_kring *kring = krings[number];

		if (kring->nkr_num_slots != slots || kring->na != na ||
		    kring->ring_id != number || kring->nm_sync != sync ||
		    kring->nm_bufcfg == NULL || kring->save_notify != NULL)
			return (false);
	}
	return (true);
}

static void
set_up_ring(struct nt_ring *ring, struct netmap_kring *kring,
    int (*notify)(struct netmap_kring *, int))
{
	unsigned slots = kring->nkr_num_slots;

	kring->ring = malloc(sizeof(struct netmap_ring) +
	    slots * sizeof(struct netmap_slot), M_NETTAP, M_WAITOK | M_ZERO);
	kring->offset_mask = UINT16_MAX;
	kring->offset_max = NT_WINDOW;
	kring->nm_notify = notify;
	kring->nr_pending_mode = NKR_NETMAP_ON;
	*ring = (struct nt_ring){
		.kring = kring,
		.buffers = mallocarray(slots, sizeof(uint16_t), M_NETTAP, M_WAITOK),
		.mask = slots - 1,
	};
}

/* The driver uses only the slots that are posted, however many it has. */
static bool
fill_ring(struct nt_ring *ring, const struct nt_native *native, unsigned depth)
{
	unsigned units = NETTAP_CLASS_UNITS(native->class);
	uint16_t buffer;

	for (unsigned slot = 0; slot <= ring->mask; slot++)
		ring->kring->ring->slot[slot].ptr = NT_WINDOW_OFFSET(units, native->start);
	while (ring->head < depth && nt_obtain(native->class, &buffer, 1) == 1)
		nt_ring_post(ring, buffer, units);
	ring->kring->rhead = ring->kring->nr_hwcur = ring->head;
	return (ring->head >= LEAST_DEPTH);
}

static void
free_ring(struct nt_ring *ring)
{
	if (ring->kring == NULL)
		return;
	for (; ring->next != ring->head; ring->next++)
		nt_release(&ring->buffers[ring->next & ring->mask], 1);
	free(ring->buffers, M_NETTAP);
	free(ring->kring->ring, M_NETTAP);
	ring->kring->ring = NULL;
}

/* Rings are made and freed apart from the interface, whose locks cannot sleep. */
struct ring_set {
	struct nt_ring	rx[NETTAP_RINGS], tx[NETTAP_RINGS];
};

static void
swap_ring(struct nt_ring *live, struct nt_ring *spare)
{
	struct nt_ring old = { .kring = live->kring, .buffers = live->buffers,
	    .mask = live->mask, .next = live->next, .head = live->head };

	live->kring = spare->kring;
	live->buffers = spare->buffers;
	live->mask = spare->mask;
	live->next = spare->next;
	live->head = live->reported = spare->head;
	*spare = old;
}

static void
swap_rings(struct nt_interface *tap, struct ring_set *set,
    const struct nt_native *native)
{
	nt_lock_all(tap);
	for (unsigned number = 0; number < NETTAP_RINGS; number++) {
		swap_ring(&tap->rx[number], &set->rx[number]);
		swap_ring(&tap->tx[number], &set->tx[number]);
	}
	tap->native = *native;
	nt_unlock_all(tap);
}

static void
free_rings(struct netmap_adapter *na, struct ring_set *set)
{
	for (unsigned number = 0; number < NETTAP_RINGS; number++) {
		free_ring(&set->rx[number]);
		free_ring(&set->tx[number]);
	}
	na->nm_krings_delete(na);
}

/* Chooses the buffers to receive into, and gives how many for each ring. */
static unsigned
plan(struct nt_native *native, unsigned mtu)
{
	struct netmap_adapter *na = native->adapter;
	/* On vtnet, only a frame that is too long fills its buffer. */
	unsigned needed = NT_LONGEST_TAGGED(mtu) + 1;
	unsigned depth, left;

	if (native->iflib)
		needed = MAX(needed, MAX(na->rx_buf_maxsize, MCLBYTES));
	native->class = needed > NETTAP_UNIT ? NETTAP_JUMBO : NETTAP_PLAIN;
	native->start = needed + HEADROOM <= NT_CLASS_SIZE(native->class) ?
	    HEADROOM : 0;
	left = nt_region_pool_size(native->class);
	NT_FOREACH_INTERFACE(other) {
		if (other->native.class == native->class)
			left -= other->native.buffers;
	}
	depth = MIN(left / POOL_SHARE / native->rx_rings, na->num_rx_desc - 1);
	native->buffers = MIN(left, MAX(depth, LEAST_DEPTH) * native->rx_rings);
	return (native->buffers / native->rx_rings);
}

/* The adapter is reset, in either direction. */
static int
switch_mode(struct netmap_adapter *na, bool on)
{
	int error;

	netmap_set_all_rings(na, NM_KR_LOCKED);
	error = na->nm_register(na, on);
	netmap_set_all_rings(na, 0);
	return (error);
}

/* Gives why the port must stay on the mbuf path, or NULL. */
static const char *
start(struct nt_interface *tap, struct nt_native *native, struct ring_set *set)
{
	struct netmap_adapter *na = native->adapter;
	unsigned depth = plan(native, tap->mtu);

	if (!as_expected(na, na->rx_rings, native->rx_rings, na->num_rx_desc,
	    na->nm_rxsync) ||
	    !as_expected(na, na->tx_rings, native->tx_rings, na->num_tx_desc,
	    na->nm_txsync))
		return ("this kernel's netmap is not the expected one");
	for (unsigned number = 0; number < native->tx_rings; number++)
		set_up_ring(&set->tx[number], na->tx_rings[number], nt_rings_on_transmit);
	for (unsigned number = 0; number < native->rx_rings; number++) {
		set_up_ring(&set->rx[number], na->rx_rings[number], nt_rings_on_receive);
		if (!fill_ring(&set->rx[number], native, depth))
			return ("too few buffers are free");
	}
	if (windows.lut == NULL)
		make_windows();
	na->na_lut = windows;
	na->na_private = tap;
	return (switch_mode(na, true) == 0 ? NULL : "the driver refuses");
}

static const char *
take_adapter(struct nt_interface *tap, struct netmap_adapter *na)
{
	struct nt_native native = { .adapter = na, .iflib = !is_vtnet(tap->ifp) };
	struct ring_set *set;
	const char *obstacle;

	if (na->active_fds != 0)
		return ("a program of netmap's has it");
	netmap_update_config(na);
	native.rx_rings = na->num_rx_rings;
	native.tx_rings = na->num_tx_rings;
	if (strcmp(na->name, if_name(tap->ifp)) != 0)
		return ("this kernel's netmap is not the expected one");
	if (MAX(native.rx_rings, native.tx_rings) > NETTAP_RINGS)
		return ("it has more than " __XSTRING(NETTAP_RINGS) " queues");
	if (!powerof2(na->num_rx_desc) || !powerof2(na->num_tx_desc) ||
	    (native.iflib && na->rx_buf_maxsize > NT_WINDOW))
		return ("its rings have an unusual size");
	if (na->nm_krings_create(na) != 0)
		return ("there is no memory for its rings");

	set = malloc(sizeof(*set), M_NETTAP, M_WAITOK | M_ZERO);
	if ((obstacle = start(tap, &native, set)) == NULL) {
		netmap_adapter_get(na);
		na->na_flags |= NAF_BUSY;
		na->active_fds++;
		swap_rings(tap, set, &native);
	} else
		free_rings(na, set);
	free(set, M_NETTAP);
	return (obstacle);
}

/* The interface must be up, since only then does a driver know its queues. */
void
nt_native_open(struct nt_interface *tap)
{
	struct netmap_adapter *na;
	const char *obstacle;

	sx_xlock(&netmap_global_lock);
	if ((na = adapter_of(tap->ifp)) != NULL &&
	    (obstacle = take_adapter(tap, na)) != NULL)
		if_printf(tap->ifp, "nettap uses mbufs, because %s\n", obstacle);
	sx_xunlock(&netmap_global_lock);
	/* Interrupts have been in vain until now. */
	for (unsigned number = 0; number < tap->native.rx_rings; number++)
		nt_rings_receive(tap, number, false);
}

/* If the interface has departed, its driver must have stopped. */
void
nt_native_close(struct nt_interface *tap, bool departed)
{
	struct netmap_adapter *na = tap->native.adapter;
	struct ring_set *set;

	if (na == NULL)
		return;
	/* The reset would lose the frames that the adapter has yet to send. */
	if (!departed)
		pause_sbt("nettap", SENDING_TIME, 0, 0);
	set = malloc(sizeof(*set), M_NETTAP, M_WAITOK | M_ZERO);
	swap_rings(tap, set, &(struct nt_native){ 0 });
	sx_xlock(&netmap_global_lock);
	/* Otherwise the driver would be started again. */
	if (departed)
		netmap_make_zombie(tap->ifp);
	for (unsigned number = 0; number < na->num_rx_rings; number++)
		na->rx_rings[number]->nr_pending_mode = NKR_NETMAP_OFF;
	for (unsigned number = 0; number < na->num_tx_rings; number++)
		na->tx_rings[number]->nr_pending_mode = NKR_NETMAP_OFF;
	na->active_fds--;
	switch_mode(na, false);
	/* An interrupt's thread may still be on its way through. */
	NET_EPOCH_WAIT();
	free_rings(na, set);
	na->na_flags &= ~NAF_BUSY;
	netmap_adapter_put(na);
	sx_xunlock(&netmap_global_lock);
	free(set, M_NETTAP);
}
