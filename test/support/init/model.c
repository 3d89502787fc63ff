/*
 * A machine for init to run on in tests.  Each call goes to standard output as
 * a line.  Its result comes back on standard input, with the milliseconds for
 * which the call spins and then sleeps: see rig.ts.
 */
#include <sys/ioctl.h>

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "hardware.h"
#include "init.h"
#include "system.h"

static int
call(const char *format, ...)
{
	static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
	va_list arguments;
	int result, spin, nap;

	pthread_mutex_lock(&turn);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
	fflush(stdout);
	if (scanf("%d %d %d", &result, &spin, &nap) != 3)
		exit(EXIT_FAILURE);
	pthread_mutex_unlock(&turn);
	for (int64_t end = clock_real() + spin; clock_real() < end;)
		continue;
	if (nap > 0)
		usleep(nap * 1000);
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
port_set_pause(const char *interface, bool send)
{
	return (call("pause %s %d", interface, send));
}

/* Not a call, so that the tests' lists of calls do not depend on the time. */
int
port_read_state(const char *interface, struct port_state *state)
{
	*state = (struct port_state){ .carrier = interface[0] != '\0',
	    .speed = 1000, .arrived = 1ULL << 40, .missed = 2,
	    .receive_errors = 3, .send_dropped = 4, .send_errors = 5,
	    .departed = 6 };
	return (0);
}

int
port_switch(const char *interface, bool up)
{
	return (call("portSwitch %s %d", interface, up));
}

int
system_flush(int fd)
{
	return (fsync(fd));
}

/* This runs in the supervisor's process, which has no line to the test. */
int
system_add_entropy(const void *seed, size_t size)
{
	FILE *file = fopen("entropy", "w");

	fwrite(seed, size, 1, file);
	return (fclose(file));
}

void
system_favour_thread(bool favoured)
{
	(void)favoured;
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
