/*
 * Node has no raw sockets.  This carries frames between a network interface of
 * the host and the stream socket on descriptor 3, each after its length
 * as image/lab/run/cable.ts frames them.  It writes a line once it is ready.
 */
#include <sys/socket.h>

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>

#include <err.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#define	CABLE_FD	3

static struct {
	uint32_t	length;
	char		frame[65536];
} message;

static int
attach(const char *name)
{
	struct sockaddr_ll address = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(ETH_P_ALL),
		.sll_ifindex = if_nametoindex(name),
	};
	struct packet_mreq promiscuous = {
		.mr_ifindex = address.sll_ifindex,
		.mr_type = PACKET_MR_PROMISC,
	};
	int port;

	if (address.sll_ifindex == 0 ||
	    (port = socket(AF_PACKET, SOCK_RAW, 0)) < 0 ||
	    bind(port, (struct sockaddr *)&address, sizeof(address)) != 0 ||
	    setsockopt(port, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &promiscuous,
	    sizeof(promiscuous)) != 0)
		err(1, "%s", name);
	return (port);
}

static void
pass_in(int port)
{
	struct sockaddr_ll from;
	socklen_t size = sizeof(from);
	ssize_t length = recvfrom(port, message.frame, sizeof(message.frame),
	    MSG_DONTWAIT, (struct sockaddr *)&from, &size);

	if (length <= 0 || from.sll_pkttype == PACKET_OUTGOING)
		return;
	message.length = htonl(length);
	if (write(CABLE_FD, &message, sizeof(message.length) + length) < 0)
		err(1, "write");
}

/* Returns 0 at the end of the stream. */
static int
pass_out(int port)
{
	ssize_t length;

	if (recv(CABLE_FD, &message.length, sizeof(message.length),
	    MSG_WAITALL) != sizeof(message.length) ||
	    (length = ntohl(message.length)) > (ssize_t)sizeof(message.frame) ||
	    recv(CABLE_FD, message.frame, length, MSG_WAITALL) != length)
		return (0);
	/* With no carrier the frame is lost, which the drill is there to see. */
	send(port, message.frame, length, MSG_DONTWAIT);
	return (1);
}

int
main(int argc, char *argv[])
{
	struct pollfd fds[] = { { CABLE_FD, POLLIN, 0 }, { -1, POLLIN, 0 } };

	if (argc != 2)
		errx(2, "usage: raw-port INTERFACE");
	fds[1].fd = attach(argv[1]);
	puts("ready");
	fflush(stdout);
	while (poll(fds, 2, -1) > 0) {
		if (fds[1].revents != 0)
			pass_in(fds[1].fd);
		if (fds[0].revents != 0 && !pass_out(fds[1].fd))
			break;
	}
	return (0);
}
