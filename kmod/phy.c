/*
 * em(4) and igb(4) leave the PHY powered when a port is taken down, so the
 * neighbour keeps its carrier (em_if_stop() in sys/dev/e1000/if_em.c).  Writing
 * the name of a port that is down to net.nettap_phy_off or _on switches
 * its PHY with the driver's own functions.
 */
#include <sys/param.h>
#include <sys/systm.h>
#include <sys/kernel.h>
#include <sys/lock.h>
#include <sys/socket.h>
#include <sys/sx.h>
#include <sys/sysctl.h>

#include <net/if.h>
#include <net/if_var.h>
#include <net/vnet.h>

/* From net/iflib.h and dev/e1000/e1000_api.h, which only a kernel build has. */
struct iflib_ctx;
struct e1000_hw;
void	*iflib_get_softc(struct iflib_ctx *);
struct sx *iflib_ctx_lock_get(struct iflib_ctx *);
void	e1000_power_up_phy(struct e1000_hw *);
void	e1000_power_down_phy(struct e1000_hw *);

static int
switch_phy(if_t ifp, bool on)
{
	const char *driver = if_getdname(ifp);
	struct iflib_ctx *context = if_getsoftc(ifp);
	struct e1000_hw *hw;

	if (strcmp(driver, "em") != 0 && strcmp(driver, "igb") != 0)
		return (EOPNOTSUPP);
	if ((if_getflags(ifp) & IFF_UP) != 0)
		return (EBUSY);
	/* It is the first member of struct e1000_softc. */
	hw = iflib_get_softc(context);
	sx_xlock(iflib_ctx_lock_get(context));
	if (on)
		e1000_power_up_phy(hw);
	else
		e1000_power_down_phy(hw);
	sx_xunlock(iflib_ctx_lock_get(context));
	return (0);
}

static int
phy_sysctl(struct sysctl_oid *oidp, void *arg1 __unused, intmax_t on,
    struct sysctl_req *req)
{
	char name[IFNAMSIZ] = "";
	if_t ifp;
	int error;

	error = sysctl_handle_string(oidp, name, sizeof(name), req);
	if (error != 0 || req->newptr == NULL)
		return (error);
	CURVNET_SET_QUIET(vnet0);
	if ((ifp = ifunit_ref(name)) == NULL)
		error = ENXIO;
	else {
		error = switch_phy(ifp, on);
		if_rele(ifp);
	}
	CURVNET_RESTORE();
	return (error);
}

#define	PHY_FLAGS	(CTLTYPE_STRING | CTLFLAG_WR | CTLFLAG_MPSAFE)

SYSCTL_PROC(_net, OID_AUTO, nettap_phy_on, PHY_FLAGS, NULL, true,
    phy_sysctl, "A", "Power up the PHY of this em or igb port");
SYSCTL_PROC(_net, OID_AUTO, nettap_phy_off, PHY_FLAGS, NULL, false,
    phy_sysctl, "A", "Power down the PHY of this em or igb port");
