#include <sys/ioctl.h>
#include <sys/socket.h>

#include <linux/ethtool.h>
#include <linux/sockios.h>

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "files.h"
#include "unix.h"

/* Documentation/ABI/testing/sysfs-class-net.  What cannot be read is 0. */
static int64_t
attribute(const char *interface, const char *name)
{
	char path[128];

	snprintf(path, sizeof(path), "/sys/class/net/%s/%s", interface, name);
	return (atoll(file_get(path)));
}

int
port_set_pause(const char *interface, bool send)
{
	struct ethtool_pauseparam pause = { .cmd = ETHTOOL_GPAUSEPARAM };
	struct ifreq request = interface_request(interface);

	request.ifr_data = (void *)&pause;
	if (socket_ioctl(AF_INET, SIOCETHTOOL, &request) != 0)
		return (errno == EOPNOTSUPP ? 0 : -1);
	/* With autonegotiation, Intel's drivers ignore the other two. */
	pause = (struct ethtool_pauseparam){
		.cmd = ETHTOOL_SPAUSEPARAM,
		.autoneg = send && pause.autoneg,
		.rx_pause = send,
		.tx_pause = send,
	};
	if (socket_ioctl(AF_INET, SIOCETHTOOL, &request) != 0)
		return (errno == EOPNOTSUPP ? 0 : -1);
	return (0);
}

int
port_read_state(const char *interface, struct port_state *state)
{
	int speed = attribute(interface, "speed");

	*state = (struct port_state){
		.carrier = attribute(interface, "carrier") == 1,
		.speed = speed > 0 ? speed : 0,
		.arrived = attribute(interface, "statistics/rx_packets"),
		.missed = attribute(interface, "statistics/rx_missed_errors"),
		.receive_errors = attribute(interface, "statistics/rx_errors") +
		    attribute(interface, "statistics/rx_dropped"),
		.send_dropped = attribute(interface, "statistics/tx_dropped"),
		.send_errors = attribute(interface, "statistics/tx_errors"),
		.departed = attribute(interface, "statistics/tx_packets"),
	};
	return (0);
}

int
port_switch(const char *interface, bool up)
{
	return (interface_switch(interface, up));
}
