/* The system calls that the supervisor needs and Node does not offer. */
#include <sys/types.h>
#include <sys/socket.h>
#include <sys/time.h>

#include <net/ethernet.h>
#include <netinet/in.h>

#include <arpa/inet.h>

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "setup.h"
#include "unix.h"

#define	DHCP_CLIENT_PORT	68
/* RFC 791 and RFC 768. */
#define	IP_HEADER_SIZE		20
#define	IP_PROTOCOL_AT		9
#define	UDP_HEADER_SIZE		8
#define	UDP_DESTINATION_AT	2

static struct address
parse_address(const char *text)
{
	struct address address = { 0 };

	address.family = strchr(text, ':') != NULL ? AF_INET6 : AF_INET;
	if (inet_pton(address.family, text, &address.v6) != 1)
		errx(2, "an IP address is malformed");
	return (address);
}

static void
print_hex(const uint8_t *bytes, size_t size)
{
	for (size_t at = 0; at < size; at++)
		printf("%02x", bytes[at]);
	printf("\n");
	fflush(stdout);
}

static int
print_mac(const char *interface)
{
	uint8_t mac[MAC_SIZE];

	if (interface_mac(interface, mac) != 0)
		return (-1);
	print_hex(mac, sizeof(mac));
	return (0);
}

static unsigned
big_endian_16(const uint8_t *bytes)
{
	return (bytes[0] << 8 | bytes[1]);
}

static void
print_dhcp_payload(const uint8_t *frame, size_t size)
{
	const uint8_t *ip = frame + ETHER_HDR_LEN, *udp;

	if (size < ETHER_HDR_LEN + IP_HEADER_SIZE ||
	    big_endian_16(ip - ETHER_TYPE_LEN) != ETHERTYPE_IP ||
	    ip[IP_PROTOCOL_AT] != IPPROTO_UDP)
		return;
	udp = ip + 4 * (ip[0] & 0x0f);
	if (udp + UDP_HEADER_SIZE < frame + size &&
	    big_endian_16(udp + UDP_DESTINATION_AT) == DHCP_CLIENT_PORT)
		print_hex(udp + UDP_HEADER_SIZE,
		    frame + size - udp - UDP_HEADER_SIZE);
}

/*
 * Sends a frame, then prints what comes for a DHCP client until it is killed.
 * A UDP socket can do neither while the interface has no address.
 */
static int
exchange_dhcp(const char *interface, const char *hex)
{
	uint8_t frame[ETHER_MAX_LEN];
	size_t size = 0;
	int fd;

	while (size < sizeof(frame) &&
	    sscanf(hex + 2 * size, "%2hhx", &frame[size]) == 1)
		size++;
	if (network_silence(interface) != 0 || interface_up(interface) != 0 ||
	    (fd = frames_open(interface)) < 0 || write(fd, frame, size) < 0)
		return (-1);
	while (frames_read(fd, print_dhcp_payload) == 0)
		continue;
	return (-1);
}

static int
move_clock(long long milliseconds, bool at_once)
{
	struct timeval now, by = { .tv_sec = milliseconds / 1000,
	    .tv_usec = milliseconds % 1000 * 1000 };

	if (by.tv_usec < 0) {
		by.tv_sec--;
		by.tv_usec += 1000000;
	}
	if (!at_once)
		return (adjtime(&by, NULL));
	gettimeofday(&now, NULL);
	timeradd(&now, &by, &now);
	return (settimeofday(&now, NULL));
}

int
main(int argc, char *argv[])
{
	struct address address;
	int result;

	if (argc == 5 && strcmp(argv[1], "address") == 0) {
		address = parse_address(argv[3]);
		result = network_add_address(argv[2], &address, atoi(argv[4]));
	} else if (argc == 4 && strcmp(argv[1], "gateway") == 0) {
		address = parse_address(argv[3]);
		result = network_add_gateway(argv[2], &address);
	} else if (argc == 4 && strcmp(argv[1], "remove") == 0) {
		address = parse_address(argv[3]);
		result = interface_remove_address(argv[2], &address);
	} else if (argc == 3 && strcmp(argv[1], "mac") == 0)
		result = print_mac(argv[2]);
	else if (argc == 4 && strcmp(argv[1], "dhcp") == 0)
		result = exchange_dhcp(argv[2], argv[3]);
	else if (argc == 3 && strcmp(argv[1], "step") == 0)
		result = move_clock(atoll(argv[2]), true);
	else if (argc == 3 && strcmp(argv[1], "slew") == 0)
		result = move_clock(atoll(argv[2]), false);
	else if (argc == 4 && strcmp(argv[1], "mount") == 0)
		result = system_mount_data(argv[2], argv[3]);
	else
		errx(2, "usage: setup address INTERFACE ADDRESS PREFIX | "
		    "gateway INTERFACE ADDRESS | remove INTERFACE ADDRESS | "
		    "mac INTERFACE | dhcp INTERFACE FRAME | step MILLISECONDS | "
		    "slew MILLISECONDS | mount DEVICE DIRECTORY");
	if (result != 0)
		err(1, "%s %s", argv[1], argv[2]);
	return (0);
}
