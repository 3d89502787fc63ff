/* /dev/nettap: requests, status, mappings and sleeping. */
#include "module.h"

#include <sys/conf.h>
#include <sys/event.h>
#include <sys/filio.h>
#include <sys/poll.h>
#include <sys/priv.h>
#include <sys/sched.h>
#include <sys/selinfo.h>
#include <sys/sysctl.h>
#include <sys/uio.h>

/* One for each open of the device. */
struct handle {
	struct mtx	lock;
	unsigned	id;		/* (csixh) Its client's number, or 0. */
	struct selinfo	waiters;	/* (h) */
};

static struct handle *handles[NETTAP_CLIENTS];	/* (c) Set while it taps. */

void
nt_wake(unsigned id)
{
	struct handle *handle = handles[id - 1];

	NT_ADD(nt_exchange.counters.wakeups, 1);
	mtx_lock(&handle->lock);
	KNOTE_LOCKED(&handle->waiters.si_note, 0);
	selwakeup(&handle->waiters);
	wakeup(handle);
	mtx_unlock(&handle->lock);
}

/* If there is nothing to read, this asks for a wake-up. */
static bool
readable(struct handle *handle)
{
	if (handle->id == 0)
		return (false);
	if (nt_has_input(&nt_exchange, handle->id))
		return (true);
	NT_STORE(nt_exchange.shared->clients[handle->id - 1].asleep, 1);
	/* Pairs with a ring that moves head and then reads asleep. */
	atomic_thread_fence_seq_cst();
	return (nt_has_input(&nt_exchange, handle->id));
}

static void
set_client(struct handle *handle, unsigned id)
{
	mtx_lock(&handle->lock);
	handle->id = id;
	wakeup(handle);
	mtx_unlock(&handle->lock);
}

/*
 * ULE ranks a thread by its recent use of the core, so a packet loop that is
 * busy, or has just started, would wait for a compiler's whole job.  This holds
 * the caller at the rank of a thread that has just woken.  Threads of that rank
 * and below take turns, so none starves; and no new thread inherits it.
 */
static void
favour_caller(void)
{
	size_t size = sizeof(int);
	int priority;

	if (kernel_sysctlbyname(curthread, "kern.sched.ule.static_boost",
	    &priority, &size, NULL, 0, NULL, 0) == 0 &&
	    priority > PRI_MIN_TIMESHARE && priority <= PRI_MAX_TIMESHARE)
		sched_lend_user_prio_cond(curthread, priority);
}

static int
mbuf_map(struct handle *handle, const uint32_t prealloc[NETTAP_CLASSES],
    unsigned instance, unsigned instances)
{
	if (handle->id != 0)
		return (EALREADY);
	for (unsigned class = 0; class < NETTAP_CLASSES; class++) {
		if (prealloc[class] > NETTAP_SLOTS)
			return (EINVAL);
	}
	nt_lock_all(NULL);
	set_client(handle, nt_map(&nt_exchange, prealloc, instance, instances));
	nt_unlock_all(NULL);
	if (handle->id == 0)
		return (EUSERS);
	handles[handle->id - 1] = handle;
	favour_caller();
	return (0);
}

static void
mbuf_unmap(struct handle *handle)
{
	nt_interface_untap_all(handle->id);
	handles[handle->id - 1] = NULL;
	nt_lock_all(NULL);
	nt_unmap(&nt_exchange, handle->id);
	set_client(handle, 0);
	nt_unlock_all(NULL);
	/* The wake-up for what is still queued may have gone to this client. */
	NT_FOREACH_BIT(index, nt_exchange.live_sharers)
		nt_wake(index + 1);
}

/* Gives how many of the buffers there were none for. */
static unsigned
add_buffers(struct handle *handle, unsigned class, unsigned count)
{
	unsigned id = NT_LOAD(handle->id);

	if (id == 0 || count == 0)
		return (count);
	mtx_lock(&nt_client_locks[id - 1]);
	if (handle->id == id && nt_is_sharer(id)) {
		mtx_lock(&nt_lock);
		count -= nt_pull(&nt_exchange, id, class, count);
		mtx_unlock(&nt_lock);
	} else if (handle->id == id)
		count -= nt_pull(&nt_exchange, id, class, count);
	mtx_unlock(&nt_client_locks[id - 1]);
	return (count);
}

static int
wait_for_frame(struct handle *handle, sbintime_t limit)
{
	int error = 0;

	mtx_lock(&handle->lock);
	while (error == 0 && !readable(handle)) {
		error = handle->id == 0 ? ENOTCONN :
		    msleep_sbt(handle, &handle->lock, PCATCH, "nettap", limit,
		    limit / 4, 0);
	}
	mtx_unlock(&handle->lock);
	/* A wait with a limit promises no frame, so it cannot fail to get one. */
	if (limit != 0 && error != ENOTCONN)
		return (0);
	return (error == ERESTART ? EINTR : error);
}

static int
mbuf_pull(struct handle *handle, const struct nettap_request *request)
{
	const uint32_t *count = request->count;
	unsigned missing;
	int error = 0;

	nt_push(NT_LOAD(handle->id), false);
	if (handle->id == 0 || (count[NETTAP_PLAIN] | count[NETTAP_JUMBO]) == 0)
		return (wait_for_frame(handle, request->wait * SBT_1US));
	for (unsigned class = 0; class < NETTAP_CLASSES; class++) {
		if ((missing = add_buffers(handle, class, count[class])) == 0)
			continue;
		/* Frames that have left may not have given theirs back yet. */
		nt_look_at_rings();
		if (add_buffers(handle, class, missing) != 0)
			error = ENOBUFS;
	}
	return (error);
}

static int
configure(struct handle *handle, const struct nettap_request *request)
{
	if (request->call == NETTAP_MBUF_MAP)
		return (mbuf_map(handle, request->count, 0, 0));
	if (request->call == NETTAP_MBUF_MAP_INSTANCE) {
		if (request->instance >= request->instances ||
		    request->instances > NETTAP_CLIENTS)
			return (EINVAL);
		return (mbuf_map(handle, request->count, request->instance,
		    request->instances));
	}
	if (handle->id == 0)
		return (ENOTCONN);
	switch (request->call) {
	case NETTAP_MBUF_UNMAP:
		mbuf_unmap(handle);
		sched_lend_user_prio_cond(curthread, PRI_MAX);
		return (0);
	case NETTAP_INTERFACE_TAP:
		return (nt_interface_tap(handle->id, request->name,
		    request->mtu));
	case NETTAP_INTERFACE_KEEP:
		return (nt_interface_keep(handle->id, request->name));
	case NETTAP_INTERFACE_UNTAP:
		return (nt_interface_untap(handle->id, request->name));
	default:
		return (EINVAL);
	}
}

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
	NT_ADD(nt_exchange.counters.calls, 1);

	if (request.version != NETTAP_VERSION) {
		error = EPROTONOSUPPORT;
	} else if (request.call == NETTAP_MBUF_PUSH ||
	    request.call == NETTAP_SERVE) {
		nt_push(NT_LOAD(handle->id), request.call == NETTAP_SERVE);
	} else if (request.call == NETTAP_MBUF_PULL) {
		error = mbuf_pull(handle, &request);
	} else {
		sx_xlock(&nt_config_lock);
		error = configure(handle, &request);
		sx_xunlock(&nt_config_lock);
	}
	/* write(2) hides EINTR once it has moved bytes. */
	if (error != 0)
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
	mtx_lock(&handle->lock);
	if (readable(handle))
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
	return (readable(note->kn_hook));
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

	sx_xlock(&nt_config_lock);
	if (handle->id != 0)
		mbuf_unmap(handle);
	sx_xunlock(&nt_config_lock);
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
