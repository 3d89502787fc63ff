/*
 * A relay behind I/O ports.  Each action is a setting that lists
 * "port:mask:value" in hexadecimal; image/build/3-compile/ioport.ts holds the presets.
 */
#include <stdio.h>

#include "bypass.h"
#include "hardware.h"
#include "init.h"
#include "settings.h"

#define	WHOLE_BYTE	0xff

struct bits {
	unsigned	port;
	unsigned	mask;
	unsigned	value;
};

/* Takes the next item off a list.  False at its end. */
static bool
next_bits(const char **list, struct bits *bits)
{
	int used;

	if (sscanf(*list, "%x:%x:%x%n", &bits->port, &bits->mask, &bits->value,
	    &used) != 3)
		return (false);
	*list += used;
	return (true);
}

/* A controller that is slow on its side of the port. */
static void
await_transfer(void)
{
	int64_t done = clock_real() + setting_number("bypass.transfer");

	while (clock_real() < done)
		continue;
}

static int
perform(const char *action)
{
	const char *list = setting(action);
	struct bits bits;
	int old;

	while (next_bits(&list, &bits)) {
		await_transfer();
		/* A write-only register must not be read. */
		old = bits.mask == WHOLE_BYTE ? 0 : port_read(bits.port);
		if (old < 0 ||
		    port_write(bits.port, (old & ~bits.mask) | bits.value) != 0)
			return (-1);
	}
	return (0);
}

static int
ioport_fail_open(void)
{
	return (perform("bypass.setup"));
}

static int
ioport_fail_closed(void)
{
	return (perform("bypass.block"));
}

static int
ioport_bypass(void)
{
	return (perform("bypass.bypass"));
}

static int
ioport_inline(void)
{
	return (perform("bypass.inline"));
}

static int
ioport_pat(void)
{
	return (perform("bypass.pat"));
}

static int
ioport_expired(void)
{
	const char *list = setting("bypass.expired");
	struct bits bits;
	int value;

	if (!next_bits(&list, &bits))
		return (0);
	value = port_read(bits.port);
	return (value < 0 ? -1 : (value & bits.mask) == bits.value);
}

const struct bypass_driver ioport_driver = {
	.name = "ioport",
	.open = port_open,
	.fail_open = ioport_fail_open,
	.fail_closed = ioport_fail_closed,
	.bypass = ioport_bypass,
	.go_inline = ioport_inline,
	.pat = ioport_pat,
	.expired = ioport_expired,
};
