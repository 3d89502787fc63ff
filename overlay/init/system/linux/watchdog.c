/* Linux's Documentation/watchdog/watchdog-api.rst. */
#include <sys/ioctl.h>

#include <linux/watchdog.h>

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "system.h"

#define	MAX_DEVICES	4
/* /dev/watchdog0, which overlay/boot/linux/initramfs.c has armed. */
#define	INHERITED_FD	100
#define	SOFTDOG		"Software Watchdog"
/* No device's shortest time is longer than this many seconds. */
#define	LONGEST_MINIMUM	60

static int device = -1;

static bool
open_kind(enum watchdog_kind kind)
{
	struct watchdog_info info;
	char path[32];

	for (int i = 0; i < MAX_DEVICES; i++) {
		snprintf(path, sizeof(path), "/dev/watchdog%d", i);
		if (i == 0 && fcntl(INHERITED_FD, F_SETFD, FD_CLOEXEC) == 0)
			device = INHERITED_FD;
		else if ((device = open(path, O_WRONLY | O_CLOEXEC)) < 0)
			continue;
		if (ioctl(device, WDIOC_GETSUPPORT, &info) == 0 &&
		    (strcmp((char *)info.identity, SOFTDOG) == 0) ==
		    (kind == WATCHDOG_SOFTWARE))
			return (true);
		/* Opening started it, and this character lets closing stop it. */
		(void)!write(device, "V", 1);
		close(device);
	}
	return (false);
}

enum watchdog_kind
watchdog_open(const char *drivers)
{
	if (drivers[0] != '\0' && open_kind(WATCHDOG_HARDWARE))
		return (WATCHDOG_HARDWARE);
	return (open_kind(WATCHDOG_SOFTWARE) ? WATCHDOG_SOFTWARE : WATCHDOG_NONE);
}

static bool
accepts(int seconds)
{
	return (seconds > 0 && ioctl(device, WDIOC_SETTIMEOUT, &seconds) == 0);
}

/* Setting the time also pats.  A driver refuses one outside its range. */
int
watchdog_arm(int timeout, enum rounding rounding)
{
	int wanted = (timeout + (rounding == ROUND_UP ? 999 : 0)) / 1000;

	for (int seconds = wanted; seconds > 0; seconds = seconds * 3 / 4)
		if (accepts(seconds))
			return (0);
	for (int seconds = wanted + 1; seconds <= LONGEST_MINIMUM; seconds++)
		if (accepts(seconds))
			return (0);
	return (-1);
}

int
watchdog_pat(void)
{
	return (ioctl(device, WDIOC_KEEPALIVE, NULL));
}
