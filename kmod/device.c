/* /dev/nettap as a file: writing, reading the status, mapping and polling. */
#include "calls.h"

#include <sys/conf.h>
#include <sys/filio.h>
#include <sys/poll.h>
#include <sys/priv.h>
#include <sys/uio.h>

static int
nettap_write(struct cdev *dev __unused, struct uio *uio, int flags __unused)
{
	struct nettap_request request;
	struct handle *handle;
	int error;

	if (uio->uio_resid != sizeof(request))
		return (EINVAL);
	if ((error = devfs_get_cdevpriv((void **)&handle)) != 0 ||
	    (error = uiomove(&request, sizeof(request), uio)) != 0)
		return (error);
	request.name[sizeof(request.name) - 1] = '\0';
	/* write(2) hides EINTR once it has moved bytes. */
	if ((error = nt_call(handle, &request)) != 0)
		uio->uio_resid = sizeof(request);
	return (error);
}

static int
nettap_read(struct cdev *dev __unused, struct uio *uio, int flags __unused)
{
	struct nettap_status *status;
	struct handle *handle;
	int error;
	if_t ifp;

	if ((error = devfs_get_cdevpriv((void **)&handle)) != 0)
		return (error);
	status = malloc(sizeof(*status), M_NETTAP, M_WAITOK | M_ZERO);
	status->version = NETTAP_VERSION;
	nt_look_at_rings();
	mtx_lock(&nt_lock);
	status->client = handle->id;
	status->lent = nt_exchange.lent;
	status->counters = nt_exchange.counters;
	nt_region_status(status);
	for (unsigned port = 0; port < NETTAP_PORTS; port++) {
		status->ports[port] = nt_interfaces[port].status;
		status->ports[port].tappers = nt_exchange.ports[port].tappers;
		status->native_rings[port] = nt_interfaces[port].native.rx_rings;
	}
	NT_FOREACH_BIT(port, nt_exchange.live_ports) {
		ifp = nt_interfaces[port].ifp;
		status->ports[port].link_down = ifp == NULL ||
		    if_getlinkstate(ifp) == LINK_STATE_DOWN;
		/* Drivers count a missed frame under either, or under both. */
		status->adapter_drops[port] = ifp == NULL ? 0 :
		    MAX(if_getcounter(ifp, IFCOUNTER_IQDROPS),
		    if_getcounter(ifp, IFCOUNTER_IERRORS));
	}
	mtx_unlock(&nt_lock);
	error = uiomove(status, sizeof(*status), uio);
	free(status, M_NETTAP);
	return (error);
}

/* Event loops set O_NONBLOCK, which changes nothing here. */
static int
nettap_ioctl(struct cdev *dev __unused, u_long command, caddr_t data __unused,
    int flags __unused, struct thread *td __unused)
{
	return (command == FIONBIO || command == FIOASYNC ? 0 : ENOTTY);
}

static int
nettap_mmap(struct cdev *dev __unused, vm_ooffset_t offset, vm_paddr_t *page,
    int protection __unused, vm_memattr_t *attribute __unused)
{
	return ((*page = nt_region_page(offset)) != 0 ? 0 : EINVAL);
}

static bool
within(vm_ooffset_t offset, vm_size_t size, size_t start, size_t length)
{
	return (offset >= start && size <= length &&
	    offset - start <= length - size);
}

#define	WITHIN_SHARED(part)						\
	within(offset, size, offsetof(struct nettap_shared, part),	\
	    sizeof(nt_exchange.shared->part))

static bool
may_map(unsigned id, vm_ooffset_t offset, vm_size_t size)
{
	NT_FOREACH_BIT(port, nt_exchange.clients[id - 1].ports) {
		if (nt_is_sharer(id) ? WITHIN_SHARED(ports[port]) :
		    within(offset, size, NETTAP_LANE_OFFSET(id, port),
		    sizeof(struct nettap_lane)))
			return (true);
	}
	return (WITHIN_SHARED(common) || WITHIN_SHARED(clients[id - 1]) ||
	    within(offset, size, sizeof(struct nettap_shared),
	    NETTAP_LANES - sizeof(struct nettap_shared)));
}

/* Only checks.  ENODEV sends the request on to nettap_mmap(). */
static int
nettap_mmap_single(struct cdev *dev __unused, vm_ooffset_t *offset,
    vm_size_t size, struct vm_object **object __unused, int protection __unused)
{
	struct handle *handle;
	int error;

	if ((error = devfs_get_cdevpriv((void **)&handle)) != 0)
		return (error);
	mtx_lock(&nt_lock);
	error = handle->id != 0 && may_map(handle->id, *offset, size) ?
	    ENODEV : EACCES;
	mtx_unlock(&nt_lock);
	return (error);
}

static int
nettap_poll(struct cdev *dev __unused, int events, struct thread *td)
{
	struct handle *handle;
	int ready = events & (POLLOUT | POLLWRNORM);

	if (devfs_get_cdevpriv((void **)&handle) != 0)
		return (POLLERR);
	/* A process that has kept all its frames sleeps without a push. */
	nt_resume_receiving();
	mtx_lock(&handle->lock);
	if (nt_readable(handle))
		ready |= events & (POLLIN | POLLRDNORM);
	else
		selrecord(td, &handle->waiters);
	mtx_unlock(&handle->lock);
	return (ready);
}

static void
filter_detach(struct knote *note)
{
	struct handle *handle = note->kn_hook;

	knlist_remove(&handle->waiters.si_note, note, 0);
}

static int
filter_event(struct knote *note, long hint __unused)
{
	return (nt_readable(note->kn_hook));
}

/* 15.1 reads one more member than the toolchain's 15.0 headers declare. */
static const struct {
	struct filterops ops;
	void		*newer[4];
} read_filter = {
	.ops.f_isfd = 1,
	.ops.f_detach = filter_detach,
	.ops.f_event = filter_event,
};

static int
nettap_kqfilter(struct cdev *dev __unused, struct knote *note)
{
	struct handle *handle;
	int error;

	if ((error = devfs_get_cdevpriv((void **)&handle)) != 0)
		return (error);
	if (note->kn_filter != EVFILT_READ)
		return (EINVAL);
	note->kn_fop = &read_filter.ops;
	note->kn_hook = handle;
	knlist_add(&handle->waiters.si_note, note, 0);
	return (0);
}

/* Runs when the last descriptor closes, however the process ends. */
static void
end_handle(void *arg)
{
	struct handle *handle = arg;

	nt_hang_up(handle);
	seldrain(&handle->waiters);
	knlist_clear(&handle->waiters.si_note, 0);
	knlist_destroy(&handle->waiters.si_note);
	mtx_destroy(&handle->lock);
	free(handle, M_NETTAP);
}

static int
nettap_open(struct cdev *dev __unused, int flags __unused, int type __unused,
    struct thread *td)
{
	struct handle *handle;
	int error;

	/* Root outside a jail, whatever the node's mode. */
	if ((error = priv_check(td, PRIV_DRIVER)) != 0)
		return (error);
	handle = malloc(sizeof(*handle), M_NETTAP, M_WAITOK | M_ZERO);
	mtx_init(&handle->lock, "nettap handle", NULL, MTX_DEF);
	knlist_init_mtx(&handle->waiters.si_note, &handle->lock);
	if ((error = devfs_set_cdevpriv(handle, end_handle)) != 0)
		end_handle(handle);
	return (error);
}

static struct cdevsw nettap_cdevsw = {
	.d_version =	D_VERSION,
	.d_name =	"nettap",
	.d_open =	nettap_open,
	.d_read =	nettap_read,
	.d_write =	nettap_write,
	.d_ioctl =	nettap_ioctl,
	.d_poll =	nettap_poll,
	.d_kqfilter =	nettap_kqfilter,
	.d_mmap =	nettap_mmap,
	.d_mmap_single = nettap_mmap_single,
};

int
nt_device_init(void)
{
	struct cdev *dev;

	return (make_dev_p(MAKEDEV_CHECKNAME | MAKEDEV_WAITOK, &dev,
	    &nettap_cdevsw, NULL, UID_ROOT, GID_WHEEL, 0600, "nettap"));
}
