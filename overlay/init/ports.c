/*
 * The thread that reads and switches the tapped ports, since a driver may hold
 * either up for seconds.  overlay/supervisor/ports.ts decides what to do.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "init.h"
#include "settings.h"
#include "system.h"

#define	MAX_PORTS	16	/* NETTAP_PORTS of kmod/nettap.h. */
#define	SAMPLE_INTERVAL	1000

struct port_order {
	char	name[32];
	bool	up;
};

static const char *port_names[MAX_PORTS];
static int port_count;
static int port_orders[2] = { -1, -1 };

static void
report_ports(void)
{
	for (int i = 0; i < port_count; i++) {
		struct port_state state = { 0 };

		if (port_read_state(port_names[i], &state) != 0)
			state = (struct port_state){ 0 };
		tell("port %s %d %d %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64
		    " %" PRIu64 " %" PRIu64, port_names[i], state.carrier,
		    state.speed, state.arrived, state.missed,
		    state.receive_errors, state.send_dropped, state.send_errors,
		    state.departed);
	}
}

static void *
serve_ports(void *unused)
{
	struct pollfd waiting = { port_orders[0], POLLIN, 0 };
	struct port_order order;

	for (;;) {
		if (poll(&waiting, 1, SAMPLE_INTERVAL) == 0)
			report_ports();
		else if (read(waiting.fd, &order, sizeof(order)) != sizeof(order))
			return (unused);
		else if (port_switch(order.name, order.up) != 0)
			say("cannot take %s %s: %s", order.name,
			    order.up ? "up" : "down", strerror(errno));
	}
}

int
ports_open(void)
{
	char *names = strdup(setting("tapped"));
	char *name;

	if (network_start() != 0)
		warn_loudly("network", "cannot set the network stack up: %s",
		    strerror(errno));
	while ((name = strsep(&names, " ")) != NULL && port_count < MAX_PORTS) {
		port_names[port_count++] = name;
		if (network_silence(name) != 0 ||
		    port_set_pause(name, setting_number("pause") != 0) != 0)
			warn_loudly("ports", "cannot prepare the port %s: %s",
			    name, strerror(errno));
	}
	return (thread_start(serve_ports, port_orders));
}

void
ports_switch(const char *name, bool up)
{
	struct port_order order = { .up = up };

	snprintf(order.name, sizeof(order.name), "%s", name);
	(void)!write(port_orders[1], &order, sizeof(order));
}
