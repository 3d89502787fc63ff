/* The mbuf path, which serves every Ethernet driver. */
#include "module.h"

#include <sys/sched.h>

/* iflib copies frames up to this size into the mbuf's header. */
#define	SMALL_FRAME	128
/* After this many frames, a driver gives way if as many wait in tap_in. */
#define	BACKLOG_STEP	512
#define	YIELD_LIMIT	(5 * SBT_1MS)

/* With its first ring locked, or NULL. */
static struct nt_interface *
lock_interface(if_t ifp)
{
	NT_FOREACH_INTERFACE(tap) {
		if (tap->ifp != ifp)
			continue;
		mtx_lock(&tap->rx[0].lock);
		if (tap->ifp == ifp)
			return (tap);
		mtx_unlock(&tap->rx[0].lock);
	}
	return (NULL);
}

unsigned
nt_mbuf_send(struct nt_interface *tap, unsigned sender, unsigned count,
    unsigned *accepted)
{
	struct nettap_slot frames[NT_BATCH];
	struct epoch_tracker et;
	unsigned step, taken;
	struct mbuf *m;

	CURVNET_SET_QUIET(if_getvnet(tap->ifp));
	NET_EPOCH_ENTER(et);
	for (unsigned left = count; left > 0; left -= step) {
		step = MIN(left, NT_BATCH);
		taken = nt_take_output(tap, sender, frames, step);
		for (unsigned i = 0; i < taken; i++) {
			if ((m = nt_region_wrap(frames[i])) == NULL) {
				NT_COUNT(tap, tx_no_mbuf, 1);
				continue;
			}
			/* One flow, so one of the driver's queues, so one order. */
			m->m_pkthdr.flowid = nt_transmit_queue(sender);
			M_HASHTYPE_SET(m, M_HASHTYPE_OPAQUE);
			if (tap->stack.transmit(tap->ifp, m) == 0)
				++*accepted;
			else
				NT_COUNT(tap, tx_refused, 1);
		}
	}
	NET_EPOCH_EXIT(et);
	CURVNET_RESTORE();
	return (count);
}

/* Consumes the mbuf.  True if its frame is now in a buffer of the region. */
static bool
unwrap(struct nt_interface *tap, struct mbuf *m, struct nettap_slot *frame)
{
	bool copied = false;

	/* Some hardware cannot be told to leave the tag in. */
	if (NT_RARE(m->m_flags & M_VLANTAG) &&
	    (m = ether_vlanencap(m, m->m_pkthdr.ether_vtag)) == NULL) {
		NT_COUNT(tap, rx_no_buffer, 1);
		return (false);
	}
	if (m->m_len < NT_HEADER ||
	    !nt_frame_fits(mtod(m, uint8_t *), m->m_pkthdr.len, tap->mtu))
		NT_COUNT(tap, rx_bad_length, 1);
	else if (nt_region_adopt(m, frame))
		return (true);
	else if (!(copied = nt_region_copy(m, frame)))
		NT_COUNT(tap, rx_no_buffer, 1);
	else if (m->m_next != NULL)
		NT_COUNT(tap, copies_chained, 1);
	else if (m->m_len <= SMALL_FRAME)
		NT_COUNT(tap, copies_small, 1);
	else
		NT_COUNT(tap, copies_other, 1);
	m_freem(m);
	return (copied);
}

static void
end_yield(void *arg)
{
	struct nt_interface *tap = arg;

	thread_lock(tap->yield.thread);
	sched_prio(tap->yield.thread, tap->yield.priority);
	thread_unlock(tap->yield.thread);
}

/*
 * A driver's thread outranks every process.  Under a flood it would fill
 * tap_in and keep the CPU to drop the rest, and the process would forward
 * nothing and miss its heartbeat.  To the driver this is just a preemption.
 * Meanwhile its interrupt is off, and what must be lost is lost in the adapter.
 *
 * The thread may be bound to a core that something else keeps busy, so a timer
 * gives it its rank back.  The ring's lock is held before and after.
 */
static void
give_way(struct nt_interface *tap)
{
	struct thread *td = curthread;

	tap->yield.thread = td;
	tap->yield.priority = td->td_base_pri;
	callout_reset_sbt(&tap->yield.timer, YIELD_LIMIT, 0, end_yield, tap, 0);
	mtx_unlock(&tap->rx[0].lock);
	kern_yield(PRI_MAX_TIMESHARE);
	/* At its own rank, so that it is not kept waiting with the lock. */
	end_yield(tap);
	mtx_lock(&tap->rx[0].lock);
	callout_stop(&tap->yield.timer);
	tap->yield.thread = NULL;
}

static inline bool
swamped(struct nt_interface *tap)
{
	if (tap->yield.unchecked < BACKLOG_STEP || tap->yield.thread != NULL)
		return (false);
	tap->yield.unchecked = 0;
	return (nt_receive_room(tap, 0) <= NETTAP_SLOTS - BACKLOG_STEP);
}

/* A seized interface's input function. */
void
nt_mbuf_input(if_t ifp, struct mbuf *list)
{
	struct nt_interface *tap = lock_interface(ifp);
	struct nettap_slot frames[NT_BATCH];
	uint32_t clients = 0;
	unsigned count = 0;
	struct mbuf *m;

	while ((m = list) != NULL) {
		list = m->m_nextpkt;
		m->m_nextpkt = NULL;
		if (NT_RARE(tap == NULL)) {
			/* The driver fetched this function before the untap. */
			if_inc_counter(ifp, IFCOUNTER_IQDROPS, 1);
			m_freem(m);
			continue;
		}
		tap->yield.unchecked++;
		if (unwrap(tap, m, &frames[count]))
			count++;
		if (count == NT_BATCH || list == NULL) {
			clients |= nt_receive(tap, 0, frames, count);
			count = 0;
		}
	}
	if (tap == NULL)
		return;
	nt_receive_done(clients);
	if (swamped(tap))
		give_way(tap);
	mtx_unlock(&tap->rx[0].lock);
	nt_answer_doorbell();
}

/* What the stack gets in place of a seized interface's transmit function. */
int
nt_mbuf_refuse(if_t ifp, struct mbuf *m)
{
	NT_FOREACH_INTERFACE(tap) {
		if (tap->ifp == ifp)
			NT_COUNT(tap, stack_dropped, 1);
	}
	m_freem(m);
	return (ENETDOWN);
}
