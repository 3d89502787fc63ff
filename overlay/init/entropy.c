/*
 * A board may have no source of randomness at boot.  So each card has a seed of
 * its own, which `nettap flash` writes and each boot uses and replaces.
 * overlay/formats/seed.ts describes it.
 */
#include <sys/random.h>

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "init.h"
#include "settings.h"
#include "system.h"

#define	SEED_OFFSET	4096

struct seed {
	char	magic[16];
	char	bytes[496];
};

static const struct seed blank_seed = { .magic = "nettap-seed 1\n" };

void
entropy_renew(void)
{
	struct seed seed;
	int fd;

	/* The supervisor reports a partition that cannot be used. */
	if ((fd = open(setting("config"), O_RDWR | O_CLOEXEC)) < 0)
		return;
	if (pread(fd, &seed, sizeof(seed), SEED_OFFSET) == sizeof(seed) &&
	    memcmp(seed.magic, blank_seed.magic, sizeof(seed.magic)) == 0 &&
	    system_add_entropy(seed.bytes, sizeof(seed.bytes)) != 0)
		say("cannot seed the random generator: %s", strerror(errno));

	/* With no seed this waits until the kernel has gathered enough. */
	seed = blank_seed;
	if (getrandom(seed.bytes, sizeof(seed.bytes), 0) == sizeof(seed.bytes) &&
	    pwrite(fd, &seed, sizeof(seed), SEED_OFFSET) == sizeof(seed))
		system_flush(fd);
	close(fd);
}
