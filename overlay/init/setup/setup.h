/*
 * What setup needs beyond system.h.  The folders freebsd/ and linux/ each
 * implement all of it.  Unless noted, a function returns 0, or -1 with errno set.
 */
#ifndef SETUP_H
#define	SETUP_H

#include <stddef.h>

#include "system.h"

#define	MAC_SIZE	6

/* Takes the address off the interface, and the default route with it. */
int	interface_remove_address(const char *interface,
	    const struct address *address);
int	interface_mac(const char *interface, uint8_t mac[MAC_SIZE]);

/* A descriptor on which write(2) sends one Ethernet frame, or -1. */
int	frames_open(const char *interface);
/* Waits for frames, and hands each to the function. */
int	frames_read(int fd, void (*take)(const uint8_t *frame, size_t size));

#endif
