/*
 * probe NAME INSIDE OUTSIDE runs one check of nettap.ko, and exits 0 if it holds.
 * The two interfaces have the host's cables in them.
 */
#pragma once

#include "client.h"

#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/sysctl.h>
#include <sys/wait.h>

#include <net/if.h>

#include <signal.h>

/* Gives up after 30 s. */
#define	EVENTUALLY(condition) do {					\
	for (int tries_ = 0; !(condition); usleep(10000))		\
		if (tries_++ == 3000)					\
			errx(1, "%s:%d: never %s", __FILE__, __LINE__,	\
			    #condition);				\
} while (0)

extern char	**cabled;

struct ifreq	interface_ioctl(unsigned long request, const char *name);

void	check_calls(void);
void	check_faults(void);
void	check_frames(void);
void	check_instances(void);
void	check_settings(void);
void	check_removal(void);
void	check_bounce(void);
void	check_kills(void);
void	check_scribbles(void);
