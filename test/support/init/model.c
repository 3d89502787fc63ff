/*
 * A machine for init to run on in tests.  Each call goes to standard output as
 * a line, and its result comes back on standard input: see rig.ts.
 */
#include <sys/ioctl.h>

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "hardware.h"
#include "system.h"

static int
call(const char *format, ...)
{
	va_list arguments;
	int result;

	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
	fflush(stdout);
	if (scanf("%d", &result) != 1)
		exit(EXIT_FAILURE);
	errno = EIO;
	return (result);
}

int
port_open(void)
{
	return (call("portOpen"));
}

int
port_read(int port)
{
	return (call("portRead %d", port));
}

int
port_write(int port, int value)
{
	return (call("portWrite %d %d", port, value));
}

int
smbus_open(const char *device, int address)
{
	return (call("smbusOpen %s %d", device, address));
}

int
smbus_read_word(int command)
{
	return (call("smbusRead %d", command));
}

int
smbus_write(int command, int value)
{
	return (call("smbusWrite %d %d", command, value));
}

int
sysctl_read(const char *name)
{
	return (call("sysctlRead %s", name));
}

int
sysctl_write(const char *name, int value)
{
	return (call("sysctlWrite %s %d", name, value));
}

int
gpio_open(const char *device, int pin, bool high)
{
	return (call("gpioOpen %s %d %d", device, pin, high));
}

int
gpio_write(bool high)
{
	return (call("gpioWrite %d", high));
}

int
serial_open(const char *device)
{
	return (call("serialOpen %s", device));
}

int
serial_write(int line, bool raised)
{
	return (call("serialWrite %s %d", line == TIOCM_RTS ? "rts" : "dtr",
	    raised));
}

enum watchdog_kind
watchdog_open(const char *driver)
{
	return (call("watchdogOpen %s", driver));
}

int
watchdog_arm(int timeout, enum rounding rounding)
{
	return (call("watchdogArm %d %d", timeout, rounding));
}

int
watchdog_pat(void)
{
	return (call("watchdogPat"));
}

int
network_start(void)
{
	return (0);
}

int
network_silence(const char *interface)
{
	return (call("silence %s", interface));
}

int
system_start(void)
{
	return (0);
}

/* Init calls this once it has started the supervisor. */
void
system_favour_self(void)
{
	call("running");
}

void
system_protect_self(void)
{
}

void
system_expose(pid_t pid)
{
	call("expose %d", pid);
}

char
system_slot(void)
{
	return ('a');
}

off_t
system_medium_size(int fd)
{
	return (fd < 0 ? -1 : 0);
}

const char *
system_reset_trace(void)
{
	return (NULL);
}

void
system_reboot(const char *data_directory)
{
	call("reboot %s", data_directory);
	_Exit(EXIT_SUCCESS);
}
