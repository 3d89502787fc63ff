/*
 * When the queues that processes fill are served.  An instance pushes.  Sharers
 * are also served when a driver brings a frame, and by a timer that runs while
 * they are busy.  What could not be done for want of room is tried again.
 */
#include "module.h"

#define	SERVICE_PERIOD	SBT_1MS
#define	RETRY_PERIOD	SBT_1MS
/* Longer than an instance takes over a ring of frames. */
#define	PUSH_PATIENCE	(5 * SBT_1MS)
/* For so many of those, a client that leaves waits for its frames to go. */
#define	FLUSH_TRIES	50

static struct callout service_timer, retry_timer;
/* (s) The timer is set; the doorbell has rung since it last ran. */
static bool serving, rung;

unsigned
nt_take_output(struct nt_interface *tap, unsigned sender,
    struct nettap_slot *frames, unsigned count)
{
	if (sender == NT_SHARERS)
		mtx_lock(&nt_lock);
	count = nt_drain(&nt_exchange, sender, NT_PORT(tap), frames, count);
	if (sender == NT_SHARERS)
		mtx_unlock(&nt_lock);
	return (count);
}

static void
drop_output(struct nt_interface *tap, unsigned sender, unsigned count,
    uint64_t *counter)
{
	struct nettap_slot frames[NT_BATCH];
	unsigned step, taken;

	for (; count > 0; count -= step) {
		step = MIN(count, NT_BATCH);
		taken = nt_take_output(tap, sender, frames, step);
		NT_ADD(*counter, taken);
		nt_release_frames(frames, taken);
	}
}

static inline bool
can_send(if_t ifp)
{
	return (ifp != NULL && if_getlinkstate(ifp) != LINK_STATE_DOWN &&
	    (if_getflags(ifp) & IFF_UP) != 0);
}

/*
 * Gives the slots that are left in tap_out.  It is bounded, however fast the
 * processes refill the queue.
 */
static unsigned
transmit(struct nt_interface *tap, unsigned sender)
{
	unsigned count = nt_output(&nt_exchange, sender, NT_PORT(tap));
	unsigned accepted = 0;

	if (count == 0)
		return (0);
	/* A driver would keep frames, and send them stale when the link is up. */
	if (!can_send(tap->ifp)) {
		drop_output(tap, sender, count, &tap->status.counters.tx_link_down);
		return (0);
	}
	if (tap->native.tx_rings != 0)
		count -= nt_rings_send(tap, sender, count, &accepted);
	else
		count -= nt_mbuf_send(tap, sender, count, &accepted);
	if (sender != NT_SHARERS)
		nt_exchange.clients[sender - 1].lanes[NT_PORT(tap)].queues->sent += accepted;
	if (count > 0)
		nt_retry(false);
	return (count);
}

static void
serve_sharers(void)
{
	if (atomic_swap_32(&nt_exchange.shared->common.doorbell, 0) != 0)
		rung = true;
	mtx_lock(&nt_lock);
	NT_FOREACH_BIT(index, nt_exchange.live_sharers)
		nt_serve_client(&nt_exchange, index + 1);
	mtx_unlock(&nt_lock);
	NT_FOREACH_BIT(port, nt_exchange.live_ports) {
		if ((nt_exchange.ports[port].tappers & nt_exchange.live_sharers) != 0)
			transmit(&nt_interfaces[port], NT_SHARERS);
	}
}

/* False if the client is no instance. */
static bool
serve_instance(unsigned id)
{
	bool instance;

	mtx_lock(&nt_client_locks[id - 1]);
	instance = (nt_exchange.live_clients & NT_CLIENT_BIT(id)) != 0 &&
	    !nt_is_sharer(id);
	if (instance) {
		NT_FOREACH_BIT(port, nt_exchange.clients[id - 1].ports)
			transmit(&nt_interfaces[port], id);
		nt_serve_client(&nt_exchange, id);
	}
	mtx_unlock(&nt_client_locks[id - 1]);
	return (instance);
}

static void on_service_timer(void *);

static void
set_serving(bool on)
{
	serving = on;
	NT_STORE(nt_exchange.shared->common.serving, on);
	if (on) {
		callout_reset_sbt(&service_timer, SERVICE_PERIOD, 0,
		    on_service_timer, NULL, 0);
	}
}

static void
on_service_timer(void *arg __unused)
{
	/* Who rings after this store sees it; who rang before is served. */
	set_serving(rung);
	rung = false;
	serve_sharers();
}

static void
resume_receiving(struct nt_interface *tap, bool is_retry)
{
	NT_FOREACH_BIT(ring, NT_LOAD(tap->behind))
		nt_rings_receive(tap, ring, is_retry);
}

void
nt_resume_receiving(void)
{
	NT_FOREACH_BIT(port, NT_LOAD(nt_exchange.live_ports))
		resume_receiving(&nt_interfaces[port], false);
}

static void
on_push_timer(void *tap)
{
	resume_receiving(tap, false);
}

/* For a ring whose interrupt is off, in case its instance is held up. */
void
nt_await_push(struct nt_interface *tap)
{
	callout_reset_sbt(&tap->push_timer, PUSH_PATIENCE, 0, on_push_timer, tap, 0);
}

/* For a client, or with 0 for the sharers. */
void
nt_push(unsigned id, bool keep_serving)
{
	if (id == 0 || !serve_instance(id)) {
		mtx_lock(&nt_service_lock);
		serve_sharers();
		if (keep_serving && !serving)
			set_serving(true);
		mtx_unlock(&nt_service_lock);
	}
	nt_resume_receiving();
}

/* For a driver's receive path, which holds none of the module's locks. */
void
nt_answer_doorbell(void)
{
	if (NT_LOAD(nt_exchange.shared->common.doorbell) != 0 &&
	    mtx_trylock(&nt_service_lock)) {
		serve_sharers();
		mtx_unlock(&nt_service_lock);
	}
}

/* Afterwards, nothing that the client has queued is in tap_out. */
void
nt_flush(struct nt_interface *tap, unsigned id)
{
	unsigned left, sender = nt_is_sharer(id) ? NT_SHARERS : id;

	for (unsigned tries = 1;; tries++) {
		mtx_lock(&nt_service_lock);
		mtx_lock(&nt_client_locks[id - 1]);
		left = transmit(tap, sender);
		if (tries == FLUSH_TRIES)
			drop_output(tap, sender, left, &tap->status.counters.tx_refused);
		mtx_unlock(&nt_client_locks[id - 1]);
		mtx_unlock(&nt_service_lock);
		if (left == 0 || tries == FLUSH_TRIES)
			return;
		pause_sbt("nettap", RETRY_PERIOD, 0, 0);
	}
}

/*
 * Frames that have long found no room or no buffer are dropped here, and only
 * here.  So a flood costs one ring of frames in each period, and leaves the core
 * to the process.  What comes meanwhile is lost in the adapter.
 */
static void
on_retry_timer(void *arg __unused)
{
	NT_FOREACH_INTERFACE(tap)
		nt_rings_reclaim(tap);
	NT_FOREACH_BIT(index, NT_LOAD(nt_exchange.live_clients))
		serve_instance(index + 1);
	mtx_lock(&nt_service_lock);
	serve_sharers();
	mtx_unlock(&nt_service_lock);
	NT_FOREACH_INTERFACE(tap)
		resume_receiving(tap, true);
}

void
nt_retry(bool at_once)
{
	if (at_once || !callout_pending(&retry_timer)) {
		callout_reset_sbt(&retry_timer, at_once ? 0 : RETRY_PERIOD, 0,
		    on_retry_timer, NULL, 0);
	}
}

/* Does what an interrupt would, so that a lost one stops no port for long. */
void
nt_look_at_rings(void)
{
	NT_FOREACH_INTERFACE(tap) {
		nt_rings_reclaim(tap);
		for (unsigned ring = 0; ring < NT_LOAD(tap->native.rx_rings); ring++)
			nt_rings_receive(tap, ring, false);
	}
}

void
nt_service_init(void)
{
	callout_init_mtx(&service_timer, &nt_service_lock, 0);
	callout_init(&retry_timer, 1);
	NT_FOREACH_INTERFACE(tap)
		callout_init(&tap->push_timer, 1);
}
