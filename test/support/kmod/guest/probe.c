#include "probe.h"

static const struct {
	const char	*name;
	void		(*run)(void);
} checks[] = {
	{ "calls", check_calls },
	{ "faults", check_faults },
	{ "frames", check_frames },
	{ "instances", check_instances },
	{ "settings", check_settings },
	{ "removal", check_removal },
	{ "bounce", check_bounce },
	{ "kills", check_kills },
	{ "scribbles", check_scribbles },
};

char **cabled;

struct ifreq
interface_ioctl(unsigned long request, const char *name)
{
	struct ifreq data = { 0 };
	int fd = socket(AF_LOCAL, SOCK_DGRAM, 0);

	strlcpy(data.ifr_name, name, sizeof(data.ifr_name));
	CHECK(ioctl(fd, request, &data) == 0);
	close(fd);
	return (data);
}

int
main(int argc, char **argv)
{
	CHECK(argc == 4);
	cabled = argv + 2;
	alarm(300);
	for (unsigned i = 0; i < nitems(checks); i++) {
		if (strcmp(argv[1], checks[i].name) == 0) {
			checks[i].run();
			printf("%s: passed\n", argv[1]);
			return (0);
		}
	}
	errx(2, "no check %s", argv[1]);
}
