#include <sys/param.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <net/bpf.h>
#include <net/if.h>
#include <net/if_dl.h>
#include <net/route.h>
#include <netinet/in.h>
#include <netinet6/in6_var.h>

#include <errno.h>
#include <fcntl.h>
#include <ifaddrs.h>
#include <string.h>
#include <unistd.h>

#include "../setup.h"
#include "unix.h"

#define	BPF_BUFFER_SIZE	32768

/* route(4): a header, then destination and mask, here both all zeros. */
static void
remove_default_route(int family)
{
	struct {
		struct rt_msghdr	header;
		struct sockaddr_storage	room[2];
	} message = { 0 };
	struct sockaddr any = { .sa_family = family, .sa_len = family == AF_INET ?
	    sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6) };
	char *at = (char *)message.room;
	int fd;

	for (int count = 0; count < 2; count++, at += SA_SIZE(&any))
		memcpy(at, &any, sizeof(any));
	message.header = (struct rt_msghdr){
		.rtm_msglen = at - (char *)&message,
		.rtm_version = RTM_VERSION,
		.rtm_type = RTM_DELETE,
		.rtm_addrs = RTA_DST | RTA_NETMASK,
	};
	if ((fd = socket(PF_ROUTE, SOCK_RAW, 0)) < 0)
		return;
	/* It fails when there is no such route. */
	(void)write(fd, &message, message.header.rtm_msglen);
	close(fd);
}

int
interface_remove_address(const char *interface, const struct address *address)
{
	struct ifreq v4 = interface_request(interface);
	struct in6_ifreq v6 = { .ifr_addr = { .sin6_len = sizeof(v6.ifr_addr),
	    .sin6_family = AF_INET6, .sin6_addr = address->v6 } };

	remove_default_route(address->family);
	/* With no address named, the first one goes. */
	if (address->family == AF_INET)
		return (socket_ioctl(AF_INET, SIOCDIFADDR, &v4));
	strlcpy(v6.ifr_name, interface, sizeof(v6.ifr_name));
	return (socket_ioctl(AF_INET6, SIOCDIFADDR_IN6, &v6));
}

int
interface_mac(const char *interface, uint8_t mac[MAC_SIZE])
{
	struct ifaddrs *all, *one;

	if (getifaddrs(&all) != 0)
		return (-1);
	for (one = all; one != NULL; one = one->ifa_next) {
		if (one->ifa_addr->sa_family == AF_LINK &&
		    strcmp(one->ifa_name, interface) == 0)
			break;
	}
	if (one != NULL)
		memcpy(mac, LLADDR((struct sockaddr_dl *)one->ifa_addr), MAC_SIZE);
	freeifaddrs(all);
	errno = ENXIO;
	return (one != NULL ? 0 : -1);
}

int
frames_open(const char *interface)
{
	struct ifreq request = interface_request(interface);
	u_int on = 1, size = BPF_BUFFER_SIZE;
	int fd;

	if ((fd = open("/dev/bpf", O_RDWR)) < 0 ||
	    ioctl(fd, BIOCSBLEN, &size) != 0 ||
	    ioctl(fd, BIOCSETIF, &request) != 0 ||
	    ioctl(fd, BIOCIMMEDIATE, &on) != 0)
		return (-1);
	return (fd);
}

/* bpf(4): one read brings several frames, each behind a header. */
int
frames_read(int fd, void (*take)(const uint8_t *frame, size_t size))
{
	static _Alignas(struct bpf_hdr) uint8_t buffer[BPF_BUFFER_SIZE];
	const struct bpf_hdr *header;
	ssize_t size;

	if ((size = read(fd, buffer, sizeof(buffer))) < 0)
		return (-1);
	for (ssize_t at = 0; at < size;
	    at += BPF_WORDALIGN(header->bh_hdrlen + header->bh_caplen)) {
		header = (const struct bpf_hdr *)&buffer[at];
		take(&buffer[at + header->bh_hdrlen], header->bh_caplen);
	}
	return (0);
}
