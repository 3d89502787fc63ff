/* Takes interfaces from the stack, and gives them back as they were. */
#include "module.h"

#include <sys/eventhandler.h>
#include <sys/sockio.h>

#include <net/if_types.h>

#define	MTU_LEAST	68
#define	MTU_MOST	9216

/* These alter frames, or hide some. */
#define	OFFLOADS	(IFCAP_HWCSUM | IFCAP_HWCSUM_IPV6 | IFCAP_TSO |	\
	IFCAP_LRO | IFCAP_TOE | IFCAP_VLAN_HWTAGGING | IFCAP_VLAN_HWCSUM | \
	IFCAP_VLAN_HWFILTER | IFCAP_VLAN_HWTSO)

static int
set_capabilities(if_t ifp, int capabilities)
{
	struct ifreq request = { .ifr_reqcap = capabilities };

	if (if_getcapenable(ifp) == capabilities)
		return (0);
	return (ifhwioctl(SIOCSIFCAP, ifp, (caddr_t)&request, curthread));
}

static int
set_mtu(if_t ifp, int mtu)
{
	struct ifreq request = { .ifr_mtu = mtu };

	if (if_getmtu(ifp) == mtu)
		return (0);
	return (ifhwioctl(SIOCSIFMTU, ifp, (caddr_t)&request, curthread));
}

static int
set_flags(if_t ifp, int flags)
{
	struct ifreq request = { 0 };

	request.ifr_flags = flags & 0xffff;
	request.ifr_flagshigh = flags >> 16;
	return (ifhwioctl(SIOCSIFFLAGS, ifp, (caddr_t)&request, curthread));
}

static int
set_up(if_t ifp, bool up)
{
	int flags = (if_getflags(ifp) & ~IFF_UP) | (up ? IFF_UP : 0);
	bool running = (if_getdrvflags(ifp) & IFF_DRV_RUNNING) != 0;

	if (if_getflags(ifp) == flags && running == up)
		return (0);
	return (set_flags(ifp, flags));
}

/*
 * An adapter drops what is longer than its MTU allows, whatever tags or labels
 * make it so.  Only one that takes jumbo frames can be given room for them.
 */
static int
set_mtu_with_room(if_t ifp, int mtu)
{
	if ((if_getcapabilities(ifp) & IFCAP_JUMBO_MTU) != 0 &&
	    (set_mtu(ifp, mtu + NT_ENCAPSULATION) == 0 ||
	    (mtu < MTU_MOST && mtu + NT_ENCAPSULATION > MTU_MOST &&
	    set_mtu(ifp, MTU_MOST) == 0)))
		return (0);
	return (set_mtu(ifp, mtu));
}

static void
forget(struct nt_interface *tap)
{
	if_t ifp = tap->ifp;

	if_setinputfn(ifp, tap->stack.input);
	if_settransmitfn(ifp, tap->stack.transmit);
	nt_lock_all(tap);
	tap->ifp = NULL;
	nt_unlock_all(tap);
	if_rele(ifp);
}

/* Down comes last, because iflib starts the adapter to change its MTU. */
static void
restore(struct nt_interface *tap)
{
	(void)set_mtu(tap->ifp, tap->stack.mtu);
	(void)set_capabilities(tap->ifp, tap->stack.capabilities);
	(void)set_up(tap->ifp, tap->stack.up);
	forget(tap);
}

static void
give_back(struct nt_interface *tap)
{
	nt_native_close(tap, false);
	(void)ifpromisc(tap->ifp, 0);
	restore(tap);
}

/* The stack sees no frame of the interface once this begins. */
static int
seize(struct nt_interface *tap, if_t ifp, unsigned mtu)
{
	int error;

	if_ref(ifp);
	nt_lock_all(tap);
	tap->ifp = ifp;
	tap->mtu = mtu;
	memset(&tap->status, 0, sizeof(tap->status));
	strlcpy(tap->status.name, if_name(ifp), sizeof(tap->status.name));
	memcpy(tap->status.address, if_getlladdr(ifp), ETHER_ADDR_LEN);
	nt_unlock_all(tap);

	tap->stack.input = if_getinputfn(ifp);
	tap->stack.transmit = if_gettransmitfn(ifp);
	tap->stack.capabilities = if_getcapenable(ifp);
	tap->stack.mtu = if_getmtu(ifp);
	tap->stack.up = (if_getflags(ifp) & IFF_UP) != 0;
	if_setinputfn(ifp, nt_mbuf_input);
	if_settransmitfn(ifp, nt_mbuf_refuse);

	error = set_capabilities(ifp, tap->stack.capabilities & ~OFFLOADS);
	if (error == 0)
		error = set_mtu_with_room(ifp, mtu);
	if (error == 0)
		error = set_up(ifp, true);
	if (error == 0)
		error = ifpromisc(ifp, 1);
	if (error != 0) {
		restore(tap);
		return (error);
	}
	nt_native_open(tap);
	/* netmap has put its own function there. */
	if_settransmitfn(ifp, nt_mbuf_refuse);
	return (0);
}

static inline bool
is_tapped(struct nt_interface *tap)
{
	return (nt_exchange.ports[NT_PORT(tap)].tappers != 0);
}

static struct nt_interface *
seized(if_t ifp)
{
	NT_FOREACH_INTERFACE(tap) {
		if (tap->ifp == ifp)
			return (tap);
	}
	return (NULL);
}

static struct nt_interface *
unused(void)
{
	NT_FOREACH_INTERFACE(tap) {
		if (tap->ifp == NULL && !is_tapped(tap))
			return (tap);
	}
	return (NULL);
}

/* An interface that was kept is not reset, unless its MTU is to change. */
static int
tap_interface(unsigned id, if_t ifp, unsigned mtu)
{
	struct nt_interface *tap = seized(ifp);
	bool joined;
	int error;

	if (if_gettype(ifp) != IFT_ETHER)
		return (EPROTOTYPE);
	if (tap != NULL && is_tapped(tap) && tap->mtu != mtu)
		return (EBUSY);
	if (tap == NULL && (if_getcapenable(ifp) & IFCAP_NETMAP) != 0)
		return (EADDRINUSE);
	if (mtu < MTU_LEAST || mtu > MTU_MOST)
		return (EINVAL);
	if (tap != NULL && tap->mtu != mtu)
		give_back(tap);
	if (tap == NULL && (tap = unused()) == NULL)
		return (ENOSPC);
	if (!is_tapped(tap)) {
		error = tap->ifp == NULL ? seize(tap, ifp, mtu) : set_up(ifp, true);
		if (error != 0)
			return (error);
		tap->keep = false;
	}
	if (!nt_is_sharer(id))
		nt_region_add_lane(id, NT_PORT(tap));
	nt_lock_all(tap);
	joined = nt_tap(&nt_exchange, id, NT_PORT(tap), mtu,
	    MAX(tap->native.rx_rings, 1));
	nt_unlock_all(tap);
	return (joined ? 0 : EADDRINUSE);
}

int
nt_interface_tap(unsigned id, const char *name, unsigned mtu)
{
	int error = ENXIO;
	if_t ifp;

	CURVNET_SET(vnet0);
	if ((ifp = ifunit_ref(name)) != NULL) {
		error = tap_interface(id, ifp, mtu);
		if_rele(ifp);
	}
	CURVNET_RESTORE();
	return (error);
}

static void
untap(unsigned id, struct nt_interface *tap)
{
	nt_flush(tap, id);
	nt_lock_all(tap);
	NT_COUNT(tap, rx_untapped, nt_untap(&nt_exchange, id, NT_PORT(tap)));
	nt_unlock_all(tap);
	if (is_tapped(tap) || tap->ifp == NULL || tap->keep)
		return;
	CURVNET_SET(vnet0);
	give_back(tap);
	CURVNET_RESTORE();
}

static struct nt_interface *
tapped_by(unsigned id, const char *name)
{
	NT_FOREACH_BIT(port, nt_exchange.clients[id - 1].ports) {
		if (strcmp(nt_interfaces[port].status.name, name) == 0)
			return (&nt_interfaces[port]);
	}
	return (NULL);
}

int
nt_interface_keep(unsigned id, const char *name)
{
	struct nt_interface *tap = tapped_by(id, name);

	if (tap == NULL)
		return (ENXIO);
	tap->keep = true;
	return (0);
}

int
nt_interface_untap(unsigned id, const char *name)
{
	struct nt_interface *tap = tapped_by(id, name);

	if (tap == NULL)
		return (ENXIO);
	untap(id, tap);
	return (0);
}

void
nt_interface_untap_all(unsigned id)
{
	NT_FOREACH_BIT(port, nt_exchange.clients[id - 1].ports)
		untap(id, &nt_interfaces[port]);
}

/*
 * The port keeps its queues until its processes untap it.  The driver may be
 * half gone, so it is asked for nothing, except to stop writing into the region.
 */
static void
on_departure(void *arg __unused, if_t ifp)
{
	struct nt_interface *tap;

	if ((if_getflags(ifp) & IFF_RENAMING) != 0)
		return;
	sx_xlock(&nt_config_lock);
	if ((tap = seized(ifp)) != NULL) {
		if (tap->native.adapter != NULL &&
		    (if_getdrvflags(ifp) & IFF_DRV_RUNNING) != 0)
			(void)set_flags(ifp, if_getflags(ifp) & ~IFF_UP);
		nt_native_close(tap, true);
		tap->status.removed = true;
		forget(tap);
	}
	sx_xunlock(&nt_config_lock);
}

void
nt_interface_init(void)
{
	EVENTHANDLER_REGISTER(ifnet_departure_event, on_departure, NULL,
	    EVENTHANDLER_PRI_ANY);
}
