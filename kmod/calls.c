/* The calls that a process writes to the device, and its sleep until a frame comes. */
#include "calls.h"

#include <sys/sched.h>
#include <sys/sysctl.h>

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

bool
nt_readable(struct handle *handle)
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
	while (error == 0 && !nt_readable(handle)) {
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

int
nt_call(struct handle *handle, const struct nettap_request *request)
{
	int error;

	NT_ADD(nt_exchange.counters.calls, 1);
	if (request->version != NETTAP_VERSION)
		return (EPROTONOSUPPORT);
	if (request->call == NETTAP_MBUF_PULL)
		return (mbuf_pull(handle, request));
	if (request->call == NETTAP_MBUF_PUSH || request->call == NETTAP_SERVE) {
		nt_push(NT_LOAD(handle->id), request->call == NETTAP_SERVE);
		return (0);
	}
	sx_xlock(&nt_config_lock);
	error = configure(handle, request);
	sx_xunlock(&nt_config_lock);
	return (error);
}

void
nt_hang_up(struct handle *handle)
{
	sx_xlock(&nt_config_lock);
	if (handle->id != 0)
		mbuf_unmap(handle);
	sx_xunlock(&nt_config_lock);
}
