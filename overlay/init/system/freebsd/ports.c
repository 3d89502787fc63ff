#include <sys/param.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/sysctl.h>

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "hardware.h"
#include "unix.h"

/* enum e1000_fc_mode and ixgbe_fc_mode agree. */
#define	FC_NONE		0
#define	FC_RX_PAUSE	1
#define	FC_FULL		3

/* "igb1" and "fc" give "dev.igb.1.fc". */
static const char *
device_node(char name[static 128], const char *interface, const char *leaf)
{
	int length = strlen(interface);

	while (length > 0 && strchr("0123456789", interface[length - 1]) != NULL)
		length--;
	snprintf(name, 128, "dev.%.*s.%s.%s", length, interface,
	    interface + length, leaf);
	return (name);
}

static bool
read_statistic(const char *interface, const char *leaf, uint64_t *value)
{
	size_t size = sizeof(*value);
	char name[128];

	return (sysctlbyname(device_node(name, interface, leaf), value, &size,
	    NULL, 0) == 0);
}

int
port_set_pause(const char *interface, bool send)
{
	/* To em, igb and igc, FC_NONE means "not set", which is FC_FULL. */
	int quiet = strncmp(interface, "ix", strlen("ix")) == 0 ? FC_NONE :
	    FC_RX_PAUSE;
	char name[128];

	if (sysctl_write(device_node(name, interface, "fc"),
	    send ? FC_FULL : quiet) == 0)
		return (0);
	return (errno == ENOENT ? 0 : -1);
}

int
port_read_state(const char *interface, struct port_state *state)
{
	struct ifreq request = interface_request(interface);
	struct if_data data;

	request.ifr_data = (caddr_t)&data;
	if (socket_ioctl(AF_INET, SIOCGIFDATA, &request) != 0)
		return (-1);
	*state = (struct port_state){
		.carrier = interface_is_up(interface) &&
		    data.ifi_link_state != LINK_STATE_DOWN,
		.speed = data.ifi_baudrate / 1000000,
		.arrived = data.ifi_ipackets,
		.missed = data.ifi_iqdrops,
		.receive_errors = data.ifi_ierrors,
		.send_dropped = data.ifi_oqdrops,
		.send_errors = data.ifi_oerrors,
		.departed = data.ifi_opackets,
	};
	/*
	 * On em, igb and igc, ifi_ipackets is what the driver took, not what
	 * came, and missed frames count as errors: see em_if_get_counter().
	 */
	if (read_statistic(interface, "mac_stats.missed_packets", &state->missed)) {
		read_statistic(interface, "mac_stats.good_pkts_recvd",
		    &state->arrived);
		state->receive_errors -= MIN(state->missed, state->receive_errors);
		state->missed += data.ifi_iqdrops;
	} else if (read_statistic(interface, "mac_stats.rx_missed_packets",
	    &state->missed))
		state->receive_errors -= MIN(state->missed, state->receive_errors);
	return (0);
}

/* kmod/phy.c does for em and igb what other drivers do when they stop. */
static void
power_phy(const char *interface, bool on)
{
	sysctlbyname(on ? "net.nettap_phy_on" : "net.nettap_phy_off",
	    NULL, NULL, interface, strlen(interface));
}

int
port_switch(const char *interface, bool up)
{
	if (up && !interface_is_up(interface))
		power_phy(interface, true);
	if (interface_switch(interface, up) != 0)
		return (-1);
	if (!up)
		power_phy(interface, false);
	return (0);
}
