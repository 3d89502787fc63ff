/*
 * Only heartbeats pat the watchdog.  While the application starts, the watchdog
 * counts down the boot allowance and nothing pats it.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "init.h"
#include "settings.h"
#include "system.h"

/* The note that overlay/supervisor/reset.ts reads at the next boot. */
#define	NOTE_SIZE	512
#define	NOTE_FORMAT	"nettap-reset 1\n%s\n%.400s\n"

/* Init acts this long before the watchdog would, so that it can say why. */
#define	HEAD_START	5000
#define	SHORT_TIMEOUT	2000
#define	WATCHDOG_WAIT_S	20

static enum watchdog_kind kind;
static bool starting;
static int64_t start_deadline;

static void
arm(int timeout, enum rounding rounding)
{
	static bool reported;

	if (kind == WATCHDOG_NONE || watchdog_arm(timeout, rounding) == 0 ||
	    reported)
		return;
	reported = true;
	warn_loudly("watchdog", "the watchdog refuses a time of %d ms: %s",
	    timeout, strerror(errno));
}

void
reset_open(void)
{
	static const char *const names[] = { "none", "software", "hardware" };
	const char *driver = setting("watchdog.driver");
	const char *trace;

	kind = watchdog_open(setting("watchdog.modules"));
	reset_allow_start();
	tell("watchdog %s", names[kind]);
	if (kind != WATCHDOG_HARDWARE && strcmp(driver, "none") != 0)
		warn_loudly("watchdog", "the board names the hardware watchdog "
		    "%s, and there is none: only software can reset it, and a "
		    "frozen kernel stays frozen", driver);
	trace = system_reset_trace();
	tell("trace %s", trace != NULL ? trace : "none");
}

void
reset_allow_start(void)
{
	int allowance = setting_number("watchdog.bootTimeout");

	starting = true;
	start_deadline = clock_watched() + allowance;
	arm(allowance + HEAD_START, ROUND_UP);
}

void
reset_postpone(void)
{
	if (starting) {
		starting = false;
		arm(setting_number("watchdog.deviceTimeout"), ROUND_DOWN);
	} else if (kind != WATCHDOG_NONE)
		watchdog_pat();
}

bool
reset_start_is_overdue(void)
{
	if (!starting && !link_is_inline())
		reset_allow_start();
	return (starting && clock_watched() >= start_deadline);
}

/* The relay comes first: a failing card can hold the write up for ever. */
static void
prepare(const char *cause, const char *detail)
{
	char note[NOTE_SIZE] = "";
	int fd;

	link_leave(detail);
	link_settle();
	say("rebooting (%s): %s", cause, detail);
	snprintf(note, sizeof(note), NOTE_FORMAT, cause, detail);
	if ((fd = open(setting("config"), O_WRONLY)) < 0)
		return;
	if (write(fd, note, sizeof(note)) == sizeof(note))
		system_flush(fd);
	close(fd);
}

void
reset_by_software(const char *cause, const char *detail)
{
	/*
	 * Time to write the data partition out, and a limit if that hangs.  It
	 * covers the next boot too, for a watchdog that counts through a reset.
	 */
	reset_allow_start();
	prepare(cause, detail);
	system_reboot(setting("data"));
}

void
reset_by_watchdog(const char *cause, const char *detail)
{
	prepare(cause, detail);
	if (kind == WATCHDOG_HARDWARE) {
		arm(SHORT_TIMEOUT, ROUND_UP);
		sync();
		for (int left = WATCHDOG_WAIT_S; left > 0;)
			left = sleep(left);
		say("*** WARNING *** the watchdog did not reset the board");
	}
	system_reboot(setting("data"));
}
