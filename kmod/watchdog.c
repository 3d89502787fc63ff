/*
 * Keeps a watchdog running where init cannot: from the moment that its driver
 * has attached until init takes over, and while a reboot shuts devices down.
 * Without the tunable nettap.boot_timeout, as on an ordinary FreeBSD system,
 * this file does nothing.
 */
#include <sys/param.h>
#include <sys/systm.h>
#include <sys/callout.h>
#include <sys/eventhandler.h>
#include <sys/kernel.h>
#include <sys/kobj.h>
#include <sys/reboot.h>
#include <sys/watchdog.h>

/* From sys/bus.h, which needs headers that only a kernel build generates. */
struct devclass;
struct devclass *devclass_find(const char *name);
device_t devclass_get_device(struct devclass *class, int unit);

#define	NS_PER_SECOND	1000000000LL

/* The device_shutdown method of these drivers stops their timer. */
static const char *const stopped_at_shutdown[] = {
	"amdsbwd", "i6300esbwd", "ichwd", "wdatwd"
};

static kobj_method_t no_methods[] = { KOBJMETHOD_END };
static struct kobj_class inert_class = {
	.name = "nettap_inert",
	.methods = no_methods,
};

static int boot_seconds;
static struct callout boot_timer;

/* The kernel's own software watchdog only prints, and this one resets. */
static void
on_boot_timeout(void *arg __unused)
{
	if (wdog_kern_last_timeout_sbt() == 0)
		panic("nettap: init did not start in time");
}

/* Takes the methods from the devices, so that shutting them down does nothing. */
static void
on_shutdown(void *arg __unused, int howto)
{
	struct devclass *class;
	device_t device;

	/* A halt must last, and a panic shuts no device down. */
	if ((howto & (RB_HALT | RB_NOSYNC)) != 0)
		return;
	for (size_t i = 0; i < nitems(stopped_at_shutdown); i++) {
		class = devclass_find(stopped_at_shutdown[i]);
		if (class != NULL &&
		    (device = devclass_get_device(class, 0)) != NULL)
			kobj_init((kobj_t)device, &inert_class);
	}
}

/*
 * Drivers take a power of two of nanoseconds.  Going to them directly leaves
 * watchdog(4) unset, for init to choose its mode.
 */
static void
arm_hardware(void *arg __unused)
{
	int error;

	if (boot_seconds > 0)
		EVENTHANDLER_INVOKE(watchdog_list,
		    flsll(boot_seconds * NS_PER_SECOND), &error);
}

static void
guard_boot(void *arg __unused)
{
	TUNABLE_INT_FETCH("nettap.boot_timeout", &boot_seconds);
	if (boot_seconds <= 0)
		return;
	arm_hardware(NULL);
	callout_init(&boot_timer, 1);
	callout_reset_sbt(&boot_timer, boot_seconds * SBT_1S, 0,
	    on_boot_timeout, NULL, 0);
	kobj_class_compile(&inert_class);
	EVENTHANDLER_REGISTER(shutdown_pre_sync, on_shutdown, NULL,
	    SHUTDOWN_PRI_DEFAULT);
}

/* After the buses have been probed, and before anything waits for a disk. */
SYSINIT(nettap_guard, SI_SUB_CONFIGURE + 1, SI_ORDER_ANY, guard_boot, NULL);
/* ipmi(4) offers its watchdog only once interrupts work. */
SYSINIT(nettap_rearm, SI_SUB_LAST, SI_ORDER_ANY, arm_hardware, NULL);
