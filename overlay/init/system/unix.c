#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "hardware.h"
#include "unix.h"

#define	LOOPBACK_PREFIX	8
#define	END_TRIES	250
#define	END_PAUSE_US	20000

static int serial = -1;

int
socket_ioctl(int family, unsigned long request, void *argument)
{
	int error, fd, result;

	if ((fd = socket(family, SOCK_DGRAM, 0)) < 0)
		return (-1);
	result = ioctl(fd, request, argument);
	error = errno;
	close(fd);
	errno = error;
	return (result);
}

struct ifreq
interface_request(const char *interface)
{
	struct ifreq request = { 0 };

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", interface);
	return (request);
}

int
interface_switch(const char *interface, bool up)
{
	struct ifreq request = interface_request(interface);

	if (socket_ioctl(AF_INET, SIOCGIFFLAGS, &request) != 0)
		return (-1);
	request.ifr_flags = (request.ifr_flags & ~IFF_UP) | (up ? IFF_UP : 0);
	return (socket_ioctl(AF_INET, SIOCSIFFLAGS, &request));
}

int
interface_up(const char *interface)
{
	return (interface_switch(interface, true));
}

bool
interface_is_up(const char *interface)
{
	struct ifreq request = interface_request(interface);

	return (socket_ioctl(AF_INET, SIOCGIFFLAGS, &request) == 0 &&
	    (request.ifr_flags & IFF_UP) != 0);
}

int
loopback_up(const char *interface)
{
	struct address address = { .family = AF_INET };

	address.v4.s_addr = htonl(INADDR_LOOPBACK);
	return (network_add_address(interface, &address, LOOPBACK_PREFIX));
}

struct address
netmask(int family, int prefix)
{
	struct address mask = { .family = family, .v6 = IN6ADDR_ANY_INIT };

	for (int bit = 0; bit < prefix && bit < 8 * (int)sizeof(mask.v6); bit++)
		mask.v6.s6_addr[bit / 8] |= 0x80 >> bit % 8;
	return (mask);
}

int
serial_attach(const char *device)
{
	serial = open(device, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
	return (serial < 0 ? -1 : 0);
}

int
serial_write(int line, bool raised)
{
	return (ioctl(serial, raised ? TIOCMBIS : TIOCMBIC, &line));
}

/* All x86 boards have these instructions; port_open() gets permission to use them. */
int
port_read(int port)
{
	uint8_t value;

	__asm volatile("inb %w1, %0" : "=a"(value) : "Nd"(port));
	return (value);
}

int
port_write(int port, int value)
{
	__asm volatile("outb %b0, %w1" : : "a"(value), "Nd"(port));
	return (0);
}

void
end_all_processes(void)
{
	pid_t pid;

	kill(-1, SIGKILL);
	for (int tries = 0; tries < END_TRIES; tries++) {
		while ((pid = waitpid(-1, NULL, WNOHANG)) > 0)
			continue;
		if (pid < 0)
			return;
		usleep(END_PAUSE_US);
	}
}

void
insist_on_being_init(void)
{
	if (getpid() != 1)
		errx(2, "this is an appliance's init, and runs only as process 1");
}
