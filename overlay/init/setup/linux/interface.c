#include <sys/ioctl.h>
#include <sys/socket.h>

#include <net/ethernet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netpacket/packet.h>

#include <string.h>
#include <unistd.h>

#include "../setup.h"
#include "linux/files.h"
#include "unix.h"

int
interface_remove_address(const char *interface, const struct address *address)
{
	struct ifreq request = interface_request(interface);

	if (address->family == AF_INET6)
		return (file_put("1", "/proc/sys/net/ipv6/conf/%s/disable_ipv6",
		    interface));
	/* netdevice(7): the address 0.0.0.0 deletes the present one. */
	request.ifr_addr.sa_family = AF_INET;
	return (socket_ioctl(AF_INET, SIOCSIFADDR, &request));
}

int
interface_mac(const char *interface, uint8_t mac[MAC_SIZE])
{
	struct ifreq request = interface_request(interface);

	if (socket_ioctl(AF_INET, SIOCGIFHWADDR, &request) != 0)
		return (-1);
	memcpy(mac, request.ifr_hwaddr.sa_data, MAC_SIZE);
	return (0);
}

int
frames_open(const char *interface)
{
	struct sockaddr_ll link = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(ETHERTYPE_IP),
		.sll_ifindex = if_nametoindex(interface),
	};
	int fd;

	if (link.sll_ifindex == 0 || (fd = socket(AF_PACKET, SOCK_RAW, 0)) < 0 ||
	    bind(fd, (struct sockaddr *)&link, sizeof(link)) != 0)
		return (-1);
	return (fd);
}

int
frames_read(int fd, void (*take)(const uint8_t *frame, size_t size))
{
	uint8_t frame[ETHER_MAX_LEN];
	ssize_t size;

	if ((size = read(fd, frame, sizeof(frame))) < 0)
		return (-1);
	take(frame, size);
	return (0);
}
