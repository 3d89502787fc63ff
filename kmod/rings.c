/* The native path: frames between a driver's own rings and the queues. */
#include "rings.h"

/* An interrupt takes at most this many rings of frames. */
#define	MOST_PASSES	8
/* A ring may lack this share of its buffers until the next interrupt. */
#define	UNPOSTED_SHARE	8
/* Frames wait in a ring through so many retries, of a millisecond each. */
#define	PATIENCE	250
/* iflib tells that frames have left only where it is asked to. */
#define	REPORT_STEP	16
/* Without the frame check sequence. */
#define	SHORTEST_ON_WIRE (ETHER_MIN_LEN - ETHER_CRC_LEN)

enum entry { ENTERED, STARTING, STOPPED };
/* What brings the next visit to a receive ring. */
enum cue { INTERRUPT, PUSH, RETRY };

/* Once it is entered, the driver cannot stop until leave(). */
static enum entry
enter(struct nt_interface *tap, struct nt_ring *ring)
{
	bool running;

	if (ring->kring == NULL)
		return (STOPPED);
	mtx_lock(&ring->kring->q_lock);
	running = (if_getdrvflags(tap->ifp) & IFF_DRV_RUNNING) != 0;
	if (running && !ring->kring->nkr_stopped)
		return (ENTERED);
	mtx_unlock(&ring->kring->q_lock);
	return (running ? STARTING : STOPPED);
}

static inline void
leave(struct nt_ring *ring)
{
	mtx_unlock(&ring->kring->q_lock);
}

/* Gives the driver the slots up to head, with one doorbell. */
static inline void
sync_ring(struct nt_ring *ring, int flags, bool wants_interrupt)
{
	ring->kring->nr_kflags &= ~NKR_NOINTR;
	ring->kring->nr_kflags |= wants_interrupt ? 0 : NKR_NOINTR;
	ring->kring->rhead = ring->head & ring->mask;
	ring->kring->nm_sync(ring->kring, flags);
}

/* iflib marks a slot that the frame goes on after.  vtnet only fills it. */
static inline bool
continues(const struct nt_native *native, const struct netmap_slot *slot)
{
	if (native->iflib)
		return ((slot->flags & NS_MOREFRAG) != 0);
	return (slot->len >= NT_CLASS_SIZE(native->class) - native->start);
}

/*
 * For a frame that is longer than usual, or in several slots, of which the first
 * has been taken.  Appends the others, and gives whether it can be delivered.
 */
static bool
assemble(struct nt_interface *tap, struct nt_ring *ring, uint32_t end,
    struct nettap_slot *frame)
{
	struct netmap_slot *slots = ring->kring->ring->slot;
	struct nettap_slot piece = *frame;
	unsigned length = frame->length, slot = (ring->next - 1) & ring->mask;

	while (continues(&tap->native, &slots[slot]) && ring->next != end) {
		slot = ring->next++ & ring->mask;
		piece.buffer = ring->buffers[slot];
		piece.length = slots[slot].len;
		if (length + piece.length <= NT_LONGEST_TAGGED(tap->mtu)) {
			memcpy(nt_frame(&nt_exchange, *frame) + length,
			    nt_frame(&nt_exchange, piece), piece.length);
		}
		length += piece.length;
		nt_ring_post(ring, piece.buffer, piece.units);
	}
	if (!nt_frame_fits(nt_frame(&nt_exchange, *frame), length, tap->mtu)) {
		NT_COUNT(tap, rx_bad_length, 1);
		return (false);
	}
	if (length != frame->length)
		NT_COUNT(tap, copies_chained, 1);
	frame->length = length;
	return (true);
}

/* Swaps the frames before end for fresh buffers, and gives how many. */
static unsigned
take_frames(struct nt_interface *tap, struct nt_ring *ring, uint32_t end,
    const uint16_t *fresh, unsigned nfresh, struct nettap_slot *frames)
{
	const struct netmap_slot *slots = ring->kring->ring->slot;
	unsigned longest = NT_LONGEST_FRAME(tap->mtu), count = 0, slot;
	unsigned start = tap->native.start;
	unsigned units = NETTAP_CLASS_UNITS(tap->native.class);

	while (ring->next != end && count < nfresh) {
		slot = ring->next++ & ring->mask;
		frames[count] = (struct nettap_slot){
			.buffer = ring->buffers[slot],
			.units = units,
			.start = start,
			.length = slots[slot].len,
		};
		if (NT_RARE(slots[slot].len < NT_HEADER || slots[slot].len > longest ||
		    (slots[slot].flags & NS_MOREFRAG) != 0) &&
		    !assemble(tap, ring, end, &frames[count]))
			nt_ring_post(ring, frames[count].buffer, units);
		else
			nt_ring_post(ring, fresh[count++], units);
	}
	return (count);
}

static void
drop_frames(struct nt_interface *tap, struct nt_ring *ring, uint32_t end,
    uint64_t *counter)
{
	unsigned count = 0, slot;

	while (ring->next != end) {
		slot = ring->next++ & ring->mask;
		if (!continues(&tap->native, &ring->kring->ring->slot[slot]))
			count++;
		nt_ring_post(ring, ring->buffers[slot],
		    NETTAP_CLASS_UNITS(tap->native.class));
	}
	NT_ADD(*counter, count);
}

/* Deals with the frames before end, and gives the clients that got some. */
static uint32_t
deliver_frames(struct nt_interface *tap, unsigned number, uint32_t end,
    bool may_drop)
{
	struct nettap_port_counters *counters = &tap->status.counters;
	struct nt_ring *ring = &tap->rx[number];
	struct nettap_slot frames[NT_BATCH];
	uint16_t fresh[NT_BATCH];
	unsigned count, nfresh, room;
	uint32_t clients = 0;

	while (ring->next != end) {
		room = nt_receive_room(tap, number);
		nfresh = nt_obtain(tap->native.class, fresh,
		    MIN(end - ring->next, MIN(room, NT_BATCH)));
		if (nfresh == 0) {
			if (may_drop) {
				drop_frames(tap, ring, end, room == 0 ?
				    &counters->rx_full : &counters->rx_no_buffer);
			}
			break;
		}
		count = take_frames(tap, ring, end, fresh, nfresh, frames);
		nt_release(fresh + count, nfresh - count);
		clients |= nt_receive(tap, number, frames, count);
	}
	return (clients);
}

/*
 * A sync both posts buffers and finds frames, and no interrupt follows for those
 * that it has found.  After a large batch, a lone instance will push soon, so it
 * is spared the interrupts until then.  iflib always turns its own back on.
 */
static enum cue
receive(struct nt_interface *tap, unsigned number, bool may_drop)
{
	struct nt_ring *ring = &tap->rx[number];
	unsigned depth = ring->head - ring->next, found, passes = 0;
	uint32_t clients = 0, end;
	bool can_poll = !tap->native.iflib &&
	    nt_exchange.ports[NT_PORT(tap)].instances == 1;
	bool polled, settled;

	do {
		polled = can_poll && passes > 0;
		sync_ring(ring, NAF_FORCE_READ, !polled);
		found = (ring->kring->nr_hwtail - ring->next) & ring->mask;
		end = ring->next + found;
		clients |= deliver_frames(tap, number, end, may_drop && passes == 0);
		settled = ring->next == end && found <= depth / UNPOSTED_SHARE;
	} while (!settled && ring->next == end && ++passes < MOST_PASSES);
	nt_receive_done(clients);
	return (!settled ? RETRY : polled ? PUSH : INTERRUPT);
}

void
nt_rings_receive(struct nt_interface *tap, unsigned number, bool is_retry)
{
	struct nt_ring *ring = &tap->rx[number];
	uint32_t bit = 1u << number;
	enum entry entry;
	enum cue cue;

	mtx_lock(&ring->lock);
	/* A driver turns its interrupts on just before it opens its rings. */
	cue = (entry = enter(tap, ring)) == STARTING ? RETRY : INTERRUPT;
	if (entry == ENTERED) {
		cue = receive(tap, number, is_retry && ring->retries == PATIENCE);
		leave(ring);
	}
	ring->retries = cue == RETRY ? MIN(ring->retries + is_retry, PATIENCE) : 0;
	if (cue != INTERRUPT)
		atomic_set_32(&tap->behind, bit);
	else if ((NT_LOAD(tap->behind) & bit) != 0)
		atomic_clear_32(&tap->behind, bit);
	mtx_unlock(&ring->lock);
	if (cue == RETRY)
		nt_retry(false);
	else if (cue == PUSH)
		nt_await_push(tap);
}

int
nt_rings_on_receive(struct netmap_kring *kring, int flags __unused)
{
	nt_rings_receive(kring->na->na_private, kring->ring_id, false);
	nt_answer_doorbell();
	return (NM_IRQ_COMPLETED);
}

/* Sends what is in the ring, and releases the buffers of frames that have left. */
static void
sync_transmit(struct nt_ring *ring, bool wants_room)
{
	unsigned done, run, slot;

	sync_ring(ring, NAF_FORCE_RECLAIM, wants_room);
	/* The driver keeps one slot back: nr_hwtail is the last that is done. */
	done = (ring->kring->nr_hwtail + 1 - ring->next) & ring->mask;
	for (done = MIN(done, ring->head - ring->next); done > 0; done -= run) {
		slot = ring->next & ring->mask;
		run = MIN(done, ring->mask + 1 - slot);
		nt_release(&ring->buffers[slot], run);
		ring->next += run;
	}
}

static inline unsigned
transmit_room(const struct nt_ring *ring)
{
	return (ring->mask - (ring->head - ring->next));
}

/* Some adapters do not pad, and some hang on a frame of under 17 bytes. */
static struct nettap_slot
padded(struct nettap_slot frame)
{
	const uint8_t *bytes = nt_frame(&nt_exchange, frame);

	frame.start = 0;
	memmove(nt_frame(&nt_exchange, frame), bytes, frame.length);
	memset(nt_frame(&nt_exchange, frame) + frame.length, 0,
	    SHORTEST_ON_WIRE - frame.length);
	frame.length = SHORTEST_ON_WIRE;
	return (frame);
}

static void
put_frames(struct nt_interface *tap, struct nt_ring *ring,
    struct nettap_slot *frames, unsigned count)
{
	struct netmap_slot *slots = ring->kring->ring->slot;
	unsigned shortest = tap->native.iflib ? SHORTEST_ON_WIRE : 0, slot;
	uint32_t head = ring->head, mask = ring->mask;
	uint16_t *buffers = ring->buffers;

	for (struct nettap_slot *frame = frames; frame < frames + count; frame++) {
		if (NT_RARE(frame->length < shortest))
			*frame = padded(*frame);
		slot = head++ & mask;
		buffers[slot] = frame->buffer;
		slots[slot] = (struct netmap_slot){
			.buf_idx = NT_WINDOW_OF(frame->buffer, frame->units),
			.len = frame->length,
			.ptr = NT_WINDOW_OFFSET(frame->units, frame->start),
		};
	}
	ring->head = head;
}

unsigned
nt_rings_send(struct nt_interface *tap, unsigned sender, unsigned count,
    unsigned *accepted)
{
	struct nt_ring *ring = &tap->tx[nt_transmit_queue(sender) % tap->native.tx_rings];
	struct nettap_slot frames[NT_BATCH];
	unsigned fitting, step;
	uint32_t first;

	mtx_lock(&ring->lock);
	if (enter(tap, ring) != ENTERED) {
		mtx_unlock(&ring->lock);
		return (0);
	}
	if (transmit_room(ring) < count)
		sync_transmit(ring, false);
	fitting = MIN(count, transmit_room(ring));
	first = ring->head;
	for (unsigned left = fitting; left > 0; left -= step) {
		step = MIN(left, NT_BATCH);
		put_frames(tap, ring, frames, nt_take_output(tap, sender, frames, step));
	}
	*accepted = ring->head - first;
	if (*accepted > 0 && ring->head - ring->reported >= REPORT_STEP) {
		ring->kring->ring->slot[(ring->head - 1) & ring->mask].flags = NS_REPORT;
		ring->reported = ring->head;
	}
	if (fitting < count)
		NT_STORE(tap->blocked, true);
	if (*accepted > 0 || fitting < count)
		sync_transmit(ring, fitting < count);
	leave(ring);
	mtx_unlock(&ring->lock);
	return (fitting);
}

void
nt_rings_reclaim(struct nt_interface *tap)
{
	struct nt_ring *ring;

	for (unsigned number = 0; number < NT_LOAD(tap->native.tx_rings); number++) {
		ring = &tap->tx[number];
		mtx_lock(&ring->lock);
		if (ring->next != ring->head && enter(tap, ring) == ENTERED) {
			sync_transmit(ring, false);
			leave(ring);
		}
		mtx_unlock(&ring->lock);
	}
}

/* The driver may hold its own locks, so the timer does the work. */
int
nt_rings_on_transmit(struct netmap_kring *kring, int flags __unused)
{
	struct nt_interface *tap = kring->na->na_private;

	if (NT_LOAD(tap->blocked)) {
		NT_STORE(tap->blocked, false);
		nt_retry(true);
	}
	return (NM_IRQ_COMPLETED);
}
