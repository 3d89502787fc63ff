/*
 * /dev/nettap-flush.  fsync(2) leaves data in the drive's own cache.  Only
 * DIOCGFLUSH empties that, and the Linux ABI layer does not pass it on.  So a
 * Linux program writes here, as a 32-bit number, a descriptor of a disk or
 * partition that it has open for writing.  The write returns the ioctl's result.
 */
#include <sys/param.h>
#include <sys/systm.h>
#include <sys/conf.h>
#include <sys/disk.h>
#include <sys/kernel.h>
#include <sys/proc.h>
#include <sys/syscallsubr.h>
#include <sys/uio.h>

static int
flush_write(struct cdev *dev __unused, struct uio *uio, int flags __unused)
{
	int32_t fd;
	int error;

	if (uio->uio_resid != sizeof(fd))
		return (EINVAL);
	if ((error = uiomove(&fd, sizeof(fd), uio)) != 0)
		return (error);
	error = kern_ioctl(curthread, fd, DIOCGFLUSH, NULL);
	/* A drive that has no cache, or a plain file. */
	return (error == EOPNOTSUPP || error == ENOTTY ? 0 : error);
}

static struct cdevsw flush_cdevsw = {
	.d_version = D_VERSION,
	.d_name = "nettap-flush",
	.d_write = flush_write,
};

static void
flush_init(void *arg __unused)
{
	make_dev(&flush_cdevsw, 0, UID_ROOT, GID_WHEEL, 0200, "nettap-flush");
}

SYSINIT(nettap_flush, SI_SUB_DRIVERS, SI_ORDER_ANY, flush_init, NULL);
