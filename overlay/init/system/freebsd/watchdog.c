/* watchdog(4): sys/sys/watchdog.h and sys/dev/watchdog/watchdog.c. */
#include <sys/types.h>
#include <sys/ioctl.h>
#include <sys/sysctl.h>
#include <sys/time.h>
#include <sys/watchdog.h>

#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#include "system.h"

#define	NS_PER_MS	1000000LL

static int fido = -1;
static sbintime_t period;

/* The ioctls succeed with no hardware, so ask whether the driver attached. */
static bool
attached(const char *driver)
{
	char name[128];
	size_t size;

	snprintf(name, sizeof(name), "dev.%s.0.%%desc", driver);
	return (sysctlbyname(name, NULL, &size, NULL, 0) == 0);
}

static void
stop(void)
{
	sbintime_t never = 0;

	ioctl(fido, WDIOC_SETTIMEOUT, &never);
}

static bool
any_attached(const char *drivers)
{
	char driver[32];
	int used;

	for (; sscanf(drivers, "%31s%n", driver, &used) == 1; drivers += used)
		if (attached(driver) ||
		    (strcmp(driver, "ichwd") == 0 && attached("i6300esbwd")))
			return (true);
	return (false);
}

enum watchdog_kind
watchdog_open(const char *drivers)
{
	int action = WD_SOFT_PANIC, on = 1;

	if ((fido = open("/dev/" _PATH_WATCHDOG, O_RDWR | O_CLOEXEC)) < 0)
		return (WATCHDOG_NONE);
	if (any_attached(drivers))
		return (WATCHDOG_HARDWARE);
	/* kmod/watchdog.c may have armed hardware that the board does not name. */
	stop();
	/*
	 * The timer that the kernel falls back on only prints, but this one can
	 * panic.  It takes the action that was set for the pre-timeout.
	 */
	if (ioctl(fido, WDIOC_SETSOFT, &on) != 0 ||
	    ioctl(fido, WDIOC_SETSOFTTIMEOUTACT, &action) != 0 ||
	    ioctl(fido, WDIOC_SETPRETIMEOUTACT, &action) != 0)
		return (WATCHDOG_NONE);
	return (WATCHDOG_SOFTWARE);
}

/* Drivers take the next power of two of nanoseconds, so ask for just under one. */
int
watchdog_arm(int timeout, enum rounding rounding)
{
	int power = flsll(timeout * NS_PER_MS) - (rounding == ROUND_DOWN);

	if (power < WD_TO_1SEC)
		power = WD_TO_1SEC;
	/* wdatwd_event() takes a new time only while its timer is stopped. */
	if (attached("wdatwd"))
		stop();
	period = mstosbt((1LL << power) / NS_PER_MS - 1);
	return (watchdog_pat());
}

int
watchdog_pat(void)
{
	return (ioctl(fido, WDIOC_SETTIMEOUT, &period));
}
