/* What both systems do alike, for their own code to call. */
#ifndef UNIX_H
#define	UNIX_H

#include <net/if.h>

#include "system.h"

/* An ioctl(2) on a socket of this family. */
int	socket_ioctl(int family, unsigned long request, void *argument);
struct ifreq interface_request(const char *interface);
int	interface_up(const char *interface);
int	interface_switch(const char *interface, bool up);
bool	interface_is_up(const char *interface);
/* Gives the loopback interface its IPv4 address. */
int	loopback_up(const char *interface);
struct address netmask(int family, int prefix);
/* Opens the port that serial_write() drives. */
int	serial_attach(const char *device);
/* Kills every other process, and waits a little for them to go. */
void	end_all_processes(void);
/* Exits in any process but the first, where init could only do harm. */
void	insist_on_being_init(void);

#endif
