/* NetTap: packet buffers and queues that the kernel shares with processes. */
#include "module.h"

#include <sys/conf.h>
#include <sys/module.h>

MALLOC_DEFINE(M_NETTAP, "nettap", "NetTap buffer records");

struct sx nt_config_lock;
struct mtx nt_service_lock, nt_lock;
struct mtx_padalign nt_client_locks[NETTAP_CLIENTS];
/*
 * The loader packs a module's sections.  This puts all of .bss on pages of its
 * own, because a write near code is slow, and very slow under emulation.
 */
struct nt_exchange nt_exchange __aligned(PAGE_SIZE);
struct nt_interface nt_interfaces[NETTAP_PORTS];

void
nt_lock_all(struct nt_interface *tap)
{
	mtx_lock(&nt_service_lock);
	for (unsigned index = 0; index < NETTAP_CLIENTS; index++)
		mtx_lock(&nt_client_locks[index]);
	for (unsigned ring = 0; tap != NULL && ring < NETTAP_RINGS; ring++) {
		mtx_lock(&tap->rx[ring].lock);
		mtx_lock(&tap->tx[ring].lock);
	}
	mtx_lock(&nt_lock);
}

void
nt_unlock_all(struct nt_interface *tap)
{
	mtx_unlock(&nt_lock);
	for (unsigned ring = 0; tap != NULL && ring < NETTAP_RINGS; ring++) {
		mtx_unlock(&tap->tx[ring].lock);
		mtx_unlock(&tap->rx[ring].lock);
	}
	for (unsigned index = 0; index < NETTAP_CLIENTS; index++)
		mtx_unlock(&nt_client_locks[index]);
	mtx_unlock(&nt_service_lock);
}

static void
init_locks(void)
{
	sx_init(&nt_config_lock, "nettap config");
	mtx_init(&nt_service_lock, "nettap service", NULL, MTX_DEF);
	mtx_init(&nt_lock, "nettap", NULL, MTX_DEF);
	for (unsigned index = 0; index < NETTAP_CLIENTS; index++)
		mtx_init(&nt_client_locks[index], "nettap client", NULL, MTX_DUPOK);
	NT_FOREACH_INTERFACE(tap) {
		for (unsigned ring = 0; ring < NETTAP_RINGS; ring++) {
			mtx_init(&tap->rx[ring].lock, "nettap ring", NULL, MTX_DUPOK);
			mtx_init(&tap->tx[ring].lock, "nettap ring", NULL, MTX_DUPOK);
		}
		callout_init_mtx(&tap->yield.timer, &tap->rx[0].lock, 0);
	}
}

static int
nettap_event(module_t module __unused, int event, void *arg __unused)
{
	switch (event) {
	case MOD_LOAD:
		init_locks();
		nt_region_divide(nt_native_exists());
		nt_service_init();
		nt_interface_init();
		return (nt_device_init());
	case MOD_QUIESCE:
	case MOD_UNLOAD:
		/* Clusters and mappings of the region outlive every client. */
		return (EBUSY);
	default:
		return (EOPNOTSUPP);
	}
}

static void
nettap_early(void *arg __unused)
{
	nt_region_init();
}

static moduledata_t nettap_module = { "nettap", nettap_event, NULL };

/* After the cluster zones are made, and before anything is taken from them. */
SYSINIT(nettap_region, SI_SUB_MBUF, SI_ORDER_ANY, nettap_early, NULL);
/* After the drivers have attached, and before there is a process. */
DECLARE_MODULE(nettap, nettap_module, SI_SUB_ROOT_CONF, SI_ORDER_ANY);
MODULE_VERSION(nettap, NETTAP_VERSION);
