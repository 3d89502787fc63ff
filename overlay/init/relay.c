/*
 * The only thread that calls the bypass driver.  One call to an Intel card
 * spins in the kernel for up to seconds, and a stuck bus may never answer.
 */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "bypass/bypass.h"
#include "init.h"
#include "settings.h"
#include "system.h"

static const struct bypass_driver *driver;
static int orders[2] = { -1, -1 };
static int reports[2] = { -1, -1 };

static int
carry_out(enum relay_order order)
{
	switch (order) {
	case RELAY_OPEN:
		return (driver->open());
	case RELAY_FAIL_OPEN:
		return (driver->fail_open());
	case RELAY_FAIL_CLOSED:
		return (driver->fail_closed());
	case RELAY_BYPASS:
		return (driver->bypass());
	case RELAY_INLINE:
		return (driver->go_inline());
	case RELAY_PAT:
		if (driver->expired != NULL && driver->expired() == 1)
			return (RELAY_EXPIRED);
		return (driver->pat());
	default:
		return (0);
	}
}

static void *
serve_relay(void *unused)
{
	struct relay_report report;
	enum relay_order order;
	int64_t start;

	system_favour_thread(true);
	while (read(orders[0], &order, sizeof(order)) == sizeof(order)) {
		/* Busy waits must not keep a healthy application off its core. */
		system_favour_thread(order == RELAY_BYPASS ||
		    setting_number("bypass.slow") == 0);
		start = clock_real();
		report.result = carry_out(order);
		report.error = errno;
		report.duration = clock_real() - start;
		system_favour_thread(true);
		(void)!write(reports[1], &report, sizeof(report));
	}
	return (unused);
}

int
relay_start(const char *name)
{
	if ((driver = bypass_find(name)) == NULL) {
		errno = ENODEV;
		return (-1);
	}
	if (private_pipe(reports) != 0)
		return (-1);
	return (thread_start(serve_relay, orders));
}

void
relay_send(enum relay_order order)
{
	(void)!write(orders[1], &order, sizeof(order));
}

int
relay_fd(void)
{
	return (reports[0]);
}

bool
relay_receive(struct relay_report *report)
{
	return (read(reports[0], report, sizeof(*report)) == sizeof(*report));
}
