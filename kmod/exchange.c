/* See exchange.h for the rules. */
#include "exchange.h"
#include "frame.h"

#define	SLOT(queue, index)	(&(queue)->slots[(index) % NETTAP_SLOTS])
#define	COUNT(x, name)		NT_ADD((x)->counters.name, 1)

/* One load, so that a process cannot change a field after its check. */
static inline struct nettap_slot
read_slot(struct nettap_queue *queue, uint32_t index)
{
	struct nettap_slot slot;
	uint64_t word;

	word = __atomic_load_n((uint64_t *)(void *)SLOT(queue, index),
	    __ATOMIC_RELAXED);
	__builtin_memcpy(&slot, &word, sizeof(slot));
	return (slot);
}

static inline bool
among(uint32_t clients, unsigned id)
{
	return (id - 1 < NETTAP_CLIENTS && (clients & NT_CLIENT_BIT(id)) != 0);
}

static inline uint32_t
record(enum nt_state state, unsigned holder, unsigned units)
{
	return (state | holder << 8 | units << 16);
}

static inline union nt_buffer
look_up(const struct nt_exchange *x, unsigned buffer)
{
	return ((union nt_buffer){ NT_LOAD(x->buffers[buffer].word) });
}

static void
discard(struct nt_exchange *x, uint16_t buffer)
{
	NT_STORE(x->buffers[buffer].word, NT_KERNEL);
	NT_ADD(x->lent, -1);
	nt_release(&buffer, 1);
}

/* Learns who has taken which buffers from a shared tap_in. */
static void
collect(struct nt_exchange *x, unsigned number)
{
	struct nettap_queue *queue = &x->shared->ports[number].tap_in;
	struct nt_port *port = &x->ports[number];
	uint32_t at = port->in_collected, tail = NT_LOAD(queue->tail);
	unsigned buffer, id;

	if (tail - at > port->in_head - at) {
		COUNT(x, bad_index);
		NT_STORE(queue->tail, at);
		NT_STORE(queue->head, port->in_head);
		return;
	}
	for (; at != tail; at++) {
		buffer = port->in_buffers[at % NETTAP_SLOTS];
		id = read_slot(queue, at).holder;
		if (among(port->tappers & x->live_sharers, id)) {
			NT_STORE(x->buffers[buffer].word,
			    record(NT_HELD, id, look_up(x, buffer).units));
		} else {
			COUNT(x, unclaimed);
			discard(x, buffer);
		}
	}
	port->in_collected = at;
}

/*
 * Takes a buffer back and gives its size in units, or counts why the client does
 * not hold it and gives 0.  The caller corrects the number that are lent.
 */
static inline unsigned
retake(struct nt_exchange *x, unsigned id, unsigned number, bool sharer)
{
	union nt_buffer buffer;

	if (NT_RARE(number >= x->nbuffers)) {
		COUNT(x, bad_buffer);
		return (0);
	}
	buffer = look_up(x, number);
	if (sharer && buffer.state == NT_QUEUED) {
		collect(x, buffer.holder);
		buffer = look_up(x, number);
	}
	if (NT_RARE((uint16_t)buffer.word != record(NT_HELD, id, 0) ||
	    (sharer && !among(x->live_sharers, id)))) {
		COUNT(x, not_held);
		return (0);
	}
	NT_STORE(x->buffers[number].word, NT_KERNEL);
	return (buffer.units);
}

/* Gives the slots that wait in a queue, skipping all after a bad index. */
static inline uint32_t
waiting(struct nt_exchange *x, struct nettap_queue *queue, uint32_t *tail)
{
	uint32_t head = NT_LOAD(queue->head);

	if (head - *tail <= NETTAP_SLOTS)
		return (head - *tail);
	COUNT(x, bad_index);
	*tail = head;
	NT_STORE(queue->tail, head);
	return (0);
}

/* Of a queue that one client consumes.  With a bad index it counts as full. */
static inline uint32_t
vacant(struct nt_exchange *x, struct nettap_queue *queue, uint32_t head)
{
	uint32_t count = head - NT_LOAD(queue->tail);

	if (count <= NETTAP_SLOTS)
		return (NETTAP_SLOTS - count);
	COUNT(x, bad_index);
	return (0);
}

/* Opens a lock that no process tapping the port can own. */
static void
unlock_orphan(struct nt_exchange *x, struct nettap_queue *queue,
    uint32_t tappers)
{
	uint32_t id = NT_LOAD(queue->lock);

	if (id != 0 && !among(tappers, id) &&
	    __atomic_compare_exchange_n(&queue->lock, &id, 0, false,
	    __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST))
		COUNT(x, locks_released);
}

unsigned
nt_map(struct nt_exchange *x, const uint32_t prealloc[NETTAP_CLASSES],
    unsigned instance, unsigned instances)
{
	unsigned id = __builtin_ctz(~x->live_clients) + 1;
	struct nt_client *client;

	if (id > NETTAP_CLIENTS)
		return (0);
	x->live_clients |= NT_CLIENT_BIT(id);
	if (instances == 0)
		x->live_sharers |= NT_CLIENT_BIT(id);
	client = &x->clients[id - 1];
	client->instance = instance;
	client->instances = instances;
	client->dealloc_tail = 0;
	for (unsigned class = 0; class < NETTAP_CLASSES; class++) {
		client->prealloc[class] = prealloc[class];
		client->alloc_head[class] = 0;
	}
	memset(&x->shared->clients[id - 1], 0, sizeof(x->shared->clients[0]));
	nt_serve_client(x, id);
	return (id);
}

void
nt_unmap(struct nt_exchange *x, unsigned id)
{
	x->live_clients &= ~NT_CLIENT_BIT(id);
	x->live_sharers &= ~NT_CLIENT_BIT(id);
	for (unsigned number = 0; number < x->nbuffers; number++) {
		if ((uint16_t)look_up(x, number).word == record(NT_HELD, id, 0)) {
			COUNT(x, buffers_reclaimed);
			discard(x, number);
		}
	}
}

/* An instance needs no lock, but one that took it may have died so. */
static void
empty_queue(struct nettap_queue *queue)
{
	queue->head = queue->tail = queue->lock = 0;
}

static bool
open_lane(struct nt_exchange *x, unsigned id, unsigned number)
{
	struct nt_client *client = &x->clients[id - 1];
	struct nt_lane *lane = &client->lanes[number];
	struct nt_port *port = &x->ports[number];

	if ((port->instances != 0 && port->instances != client->instances) ||
	    port->instance_clients[client->instance] != NT_SHARERS)
		return (false);
	port->instances = client->instances;
	port->instance_clients[client->instance] = id;
	lane->out_tail = 0;
	lane->queues->sent = 0;
	empty_queue(&lane->queues->tap_out);
	for (unsigned ring = 0; ring < NETTAP_RINGS; ring++) {
		port->lane_heads[ring][id - 1] = 0;
		empty_queue(&lane->queues->tap_in[ring]);
	}
	return (true);
}

bool
nt_tap(struct nt_exchange *x, unsigned id, unsigned number, unsigned mtu,
    unsigned rings)
{
	struct nt_port *port = &x->ports[number];

	if (among(port->tappers, id))
		return (true);
	if (port->tappers == 0) {
		port->mtu = mtu;
		port->rings = rings;
	}
	if (!among(x->live_sharers, id)) {
		if (!open_lane(x, id, number))
			return (false);
	} else if ((port->tappers & x->live_sharers) == 0) {
		port->in_head = port->in_collected = port->out_tail = 0;
		memset(&x->shared->ports[number], 0,
		    sizeof(x->shared->ports[0]));
	}
	port->tappers |= NT_CLIENT_BIT(id);
	NT_STORE(x->clients[id - 1].ports, x->clients[id - 1].ports | 1u << number);
	x->live_ports |= 1u << number;
	return (true);
}

unsigned
nt_untap(struct nt_exchange *x, unsigned id, unsigned number)
{
	struct nettap_port *queues = &x->shared->ports[number];
	struct nt_port *port = &x->ports[number];
	bool sharer = among(x->live_sharers, id);

	/* After this, no slot in use names the client. */
	if (sharer)
		collect(x, number);
	port->tappers &= ~NT_CLIENT_BIT(id);
	x->clients[id - 1].ports &= ~(1u << number);
	if (port->tappers == 0)
		x->live_ports &= ~(1u << number);
	if ((port->tappers & ~x->live_sharers) == 0)
		port->instances = 0;
	if (!sharer) {
		port->instance_clients[x->clients[id - 1].instance] = NT_SHARERS;
		return (0);
	}
	unlock_orphan(x, &queues->tap_in, port->tappers);
	unlock_orphan(x, &queues->tap_out, port->tappers);
	if ((port->tappers & x->live_sharers) != 0)
		return (0);
	for (uint32_t at = port->in_collected; at != port->in_head; at++)
		discard(x, port->in_buffers[at % NETTAP_SLOTS]);
	return (port->in_head - port->in_collected);
}

static inline struct nettap_queue *
lane_input(const struct nt_exchange *x, unsigned id, unsigned port,
    unsigned ring)
{
	return (&x->clients[id - 1].lanes[port].queues->tap_in[ring]);
}

unsigned
nt_room(struct nt_exchange *x, unsigned id, unsigned number, unsigned ring)
{
	struct nt_port *port = &x->ports[number];

	if (id != NT_SHARERS) {
		return (vacant(x, lane_input(x, id, number, ring),
		    port->lane_heads[ring][id - 1]));
	}
	collect(x, number);
	return (NETTAP_SLOTS - (port->in_head - port->in_collected));
}

unsigned
nt_deliver(struct nt_exchange *x, unsigned id, unsigned number, unsigned ring,
    const struct nettap_slot *frames, unsigned count)
{
	struct nt_port *port = &x->ports[number];
	union nt_buffer *buffers = x->buffers;
	struct nettap_queue *queue;
	uint32_t at, *head, owner, room = nt_room(x, id, number, ring);

	count = MIN(count, room);
	if (id != NT_SHARERS) {
		queue = lane_input(x, id, number, ring);
		head = &port->lane_heads[ring][id - 1];
		owner = record(NT_HELD, id, 0);
	} else {
		queue = &x->shared->ports[number].tap_in;
		head = &port->in_head;
		owner = record(NT_QUEUED, number, 0);
		for (unsigned i = 0; i < count; i++)
			port->in_buffers[(*head + i) % NETTAP_SLOTS] = frames[i].buffer;
	}
	NT_ADD(x->lent, count);
	at = *head;
	for (unsigned i = 0; i < count; i++) {
		NT_STORE(buffers[frames[i].buffer].word,
		    owner | record(0, 0, frames[i].units));
		*SLOT(queue, at++) = frames[i];
	}
	NT_STORE(*head, at);
	NT_STORE(queue->head, at);
	return (count);
}

bool
nt_has_input(const struct nt_exchange *x, unsigned id)
{
	const struct nt_client *client = &x->clients[id - 1];
	const struct nt_port *port;

	NT_FOREACH_BIT(number, NT_LOAD(client->ports)) {
		port = &x->ports[number];
		if (client->instances == 0) {
			if (NT_LOAD(x->shared->ports[number].tap_in.tail) !=
			    NT_LOAD(port->in_head))
				return (true);
			continue;
		}
		for (unsigned ring = 0; ring < port->rings; ring++) {
			if (NT_LOAD(lane_input(x, id, number, ring)->tail) !=
			    NT_LOAD(port->lane_heads[ring][id - 1]))
				return (true);
		}
	}
	return (false);
}

unsigned
nt_pull(struct nt_exchange *x, unsigned id, unsigned class, unsigned count)
{
	struct nettap_queue *queue = &x->shared->clients[id - 1].mbuf_alloc[class];
	uint32_t *head = &x->clients[id - 1].alloc_head[class];
	struct nettap_slot slot = { .units = NETTAP_CLASS_UNITS(class) };
	unsigned added = 0, got, room = vacant(x, queue, *head);
	uint16_t buffers[NT_BATCH];

	count = MIN(count, room);
	while ((got = nt_obtain(class, buffers, MIN(count - added, NT_BATCH))) > 0) {
		for (unsigned i = 0; i < got; i++) {
			slot.buffer = buffers[i];
			NT_STORE(x->buffers[slot.buffer].word,
			    record(NT_HELD, id, slot.units));
			*SLOT(queue, (*head)++) = slot;
		}
		added += got;
	}
	NT_ADD(x->lent, added);
	NT_STORE(queue->head, *head);
	return (added);
}

static void
empty_dealloc(struct nt_exchange *x, unsigned id)
{
	struct nettap_queue *queue = &x->shared->clients[id - 1].mbuf_dealloc;
	uint32_t *tail = &x->clients[id - 1].dealloc_tail;
	uint32_t left = waiting(x, queue, tail);
	bool sharer = among(x->live_sharers, id);
	uint16_t buffers[NT_BATCH];
	unsigned count;

	while (left > 0) {
		for (count = 0; left > 0 && count < NT_BATCH; left--) {
			buffers[count] = read_slot(queue, (*tail)++).buffer;
			if (retake(x, id, buffers[count], sharer) != 0)
				count++;
		}
		NT_ADD(x->lent, -count);
		nt_release(buffers, count);
		NT_STORE(queue->tail, *tail);
	}
}

void
nt_serve_client(struct nt_exchange *x, unsigned id)
{
	struct nt_client *client = &x->clients[id - 1];
	unsigned stock;

	empty_dealloc(x, id);
	for (unsigned class = 0; class < NETTAP_CLASSES; class++) {
		stock = NETTAP_SLOTS - vacant(x,
		    &x->shared->clients[id - 1].mbuf_alloc[class],
		    client->alloc_head[class]);
		if (stock < client->prealloc[class])
			nt_pull(x, id, class, client->prealloc[class] - stock);
	}
}

unsigned
nt_output(struct nt_exchange *x, unsigned id, unsigned port)
{
	struct nt_lane *lane;

	if (id == NT_SHARERS) {
		return (waiting(x, &x->shared->ports[port].tap_out,
		    &x->ports[port].out_tail));
	}
	lane = &x->clients[id - 1].lanes[port];
	return (waiting(x, &lane->queues->tap_out, &lane->out_tail));
}

/* Inlined twice, so that a lane's loop has none of the sharers' work. */
static inline __attribute__((always_inline)) unsigned
drain(struct nt_exchange *x, unsigned id, struct nettap_queue *queue,
    uint32_t *tail, unsigned mtu, struct nettap_slot *frames, unsigned count)
{
	bool sharer = id == NT_SHARERS;
	uint32_t at = *tail, end = at + count;
	unsigned fit = 0, unfit = 0;
	struct nettap_slot slot;

	while (at != end) {
		slot = read_slot(queue, at++);
		slot.units = retake(x, sharer ? slot.holder : id, slot.buffer,
		    sharer);
		if (NT_RARE(slot.units == 0))
			continue;
		if (NT_RARE(slot.start + slot.length > slot.units * NETTAP_UNIT) ||
		    !nt_frame_fits(nt_frame(x, slot), slot.length, mtu)) {
			uint16_t buffer = slot.buffer;

			COUNT(x, bad_length);
			nt_release(&buffer, 1);
			unfit++;
		} else
			frames[fit++] = slot;
	}
	NT_ADD(x->lent, -(fit + unfit));
	*tail = end;
	NT_STORE(queue->tail, end);
	return (fit);
}

unsigned
nt_drain(struct nt_exchange *x, unsigned id, unsigned number,
    struct nettap_slot *frames, unsigned count)
{
	struct nt_port *port = &x->ports[number];
	struct nt_lane *lane;

	if (id == NT_SHARERS) {
		return (drain(x, NT_SHARERS, &x->shared->ports[number].tap_out,
		    &port->out_tail, port->mtu, frames, count));
	}
	lane = &x->clients[id - 1].lanes[number];
	return (drain(x, id, &lane->queues->tap_out, &lane->out_tail, port->mtu,
	    frames, count));
}
