/*
 * Drives kmod/exchange.c with random sharers and instances: model SEED STEPS HOSTILE.
 *
 * Always, a buffer comes back exactly once, a frame lies within its buffer,
 * and nothing is lent in the end.  With honest processes, no fault is counted,
 * frames keep their order, and each buffer's holder is known.  With HOSTILE,
 * random words of shared memory are overwritten too.
 */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "exchange.h"
#include "frame.h"

#define	BUFFERS	5000
#define	SHARERS	4
#define	CLIENTS	(SHARERS + 2)
#define	PORTS	3
#define	RINGS	2
#define	MTU	1500

#define	SLOT(queue, index)	((queue)->slots[(index) % NETTAP_SLOTS])

static struct nt_exchange x;
static bool hostile, lent[BUFFERS];
static unsigned spare[BUFFERS], nspare;
/* Frames carry a serial number in their length.  Lanes are by client. */
static struct serials {
	unsigned	received[RINGS], taken[RINGS], queued, sent;
} serials[1 + NETTAP_CLIENTS][PORTS];
static unsigned long emitted, deaths, locks_at_death;
static struct process {
	unsigned	id, party, count, held[BUFFERS];
} processes[CLIENTS];

static unsigned
below(unsigned limit)
{
	return (random() % limit);
}

static unsigned
serial(unsigned number)
{
	return (NETTAP_FRAME_MIN + number % 1499);
}

unsigned
nt_obtain(unsigned class __attribute__((unused)), uint16_t *buffers,
    unsigned count)
{
	count = MIN(count, nspare);
	for (unsigned i = 0; i < count; i++)
		lent[buffers[i] = spare[--nspare]] = true;
	return (count);
}

void
nt_release(const uint16_t *buffers, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		assert(buffers[i] < BUFFERS && lent[buffers[i]]);
		lent[buffers[i]] = false;
		spare[nspare++] = buffers[i];
	}
}

static void
drain(unsigned party, unsigned port, unsigned limit)
{
	static struct nettap_slot frames[NETTAP_SLOTS];
	unsigned count = nt_output(&x, party, port);

	count = nt_drain(&x, party, port, frames, MIN(count, limit));
	for (struct nettap_slot *frame = frames; frame < frames + count; frame++) {
		assert(frame->length >= NETTAP_FRAME_MIN);
		assert(frame->length <= NT_LONGEST_TAGGED(MTU));
		assert(frame->start + frame->length <= frame->units * NETTAP_UNIT);
		assert(hostile || frame->length == serial(serials[party][port].sent++));
		emitted++;
		nt_release(&frame->buffer, 1);
	}
}

static void
arrive(unsigned party, unsigned port, unsigned ring)
{
	struct nettap_slot frames[900];
	unsigned count, room = nt_room(&x, party, port, ring);
	unsigned wanted = below(900);
	uint16_t buffer;

	for (count = 0; count < MIN(wanted, room) && nspare > 0; count++) {
		nt_obtain(NETTAP_PLAIN, &buffer, 1);
		frames[count] = (struct nettap_slot){ .buffer = buffer, .units = 1,
		    .length = serial(serials[party][port].received[ring]++) };
	}
	assert(nt_deliver(&x, party, port, ring, frames, count) == count);
}

static struct nettap_queue *
input(struct process *p, unsigned port, unsigned ring)
{
	return (p->party == NT_SHARERS ? &x.shared->ports[port].tap_in :
	    &x.clients[p->id - 1].lanes[port].queues->tap_in[ring]);
}

static struct nettap_queue *
output(struct process *p, unsigned port)
{
	return (p->party == NT_SHARERS ? &x.shared->ports[port].tap_out :
	    &x.clients[p->id - 1].lanes[port].queues->tap_out);
}

static void
keep(struct process *p, unsigned buffer)
{
	if (p->count < BUFFERS)
		p->held[p->count++] = buffer;
}

static void
die(struct process *p)
{
	NT_FOREACH_BIT(port, x.clients[p->id - 1].ports) {
		struct serials *own = &serials[p->party][port];

		drain(p->party, port, NETTAP_SLOTS);
		nt_untap(&x, p->id, port);
		assert(hostile || own->sent == own->queued);
		if (p->party == NT_SHARERS)
			assert(input(p, port, 0)->lock != p->id && output(p, port)->lock != p->id);
		if (p->party != NT_SHARERS || (x.ports[port].tappers & x.live_sharers) == 0)
			memset(own, 0, sizeof(*own));
	}
	nt_unmap(&x, p->id);
	p->id = p->count = 0;
	deaths++;
}

/* Now and then the process dies with the lock, and its index not yet moved. */
static bool
survives(struct process *p, struct nettap_queue *queue)
{
	if (below(60) != 0)
		return (true);
	if (p->party == NT_SHARERS) {
		queue->lock = p->id;
		locks_at_death++;
	}
	die(p);
	return (false);
}

static void
take(struct process *p, unsigned port, unsigned ring)
{
	struct nettap_queue *queue = input(p, port, ring);
	unsigned *taken = &serials[p->party][port].taken[ring];
	uint32_t at = queue->tail;

	for (unsigned n = below(600); n > 0 && at != queue->head; n--, at++) {
		assert(hostile || SLOT(queue, at).length ==
		    serial(*taken + at - queue->tail));
		SLOT(queue, at).holder = p->id;
		keep(p, SLOT(queue, at).buffer);
	}
	if (survives(p, queue)) {
		*taken += at - queue->tail;
		queue->tail = at;
	}
}

static uint32_t
fill(struct process *p, struct nettap_queue *queue, unsigned first)
{
	uint32_t at = queue->head;

	for (unsigned n = below(600); n > 0 && p->count > 0 &&
	    at - queue->tail < NETTAP_SLOTS; n--, at++) {
		SLOT(queue, at) = (struct nettap_slot){
			.buffer = p->held[--p->count], .holder = p->id,
			.start = below(500), .length = serial(first++),
		};
	}
	return (at);
}

static void
send(struct process *p, unsigned port)
{
	struct nettap_queue *queue = output(p, port);
	unsigned *queued = &serials[p->party][port].queued;
	uint32_t head = fill(p, queue, *queued);

	if (survives(p, queue)) {
		*queued += head - queue->head;
		queue->head = head;
	}
}

static void
allocate(struct process *p, unsigned class)
{
	struct nettap_queue *queue = &x.shared->clients[p->id - 1].mbuf_alloc[class];

	for (unsigned n = below(50); n > 0 && queue->tail != queue->head; n--)
		keep(p, SLOT(queue, queue->tail++).buffer);
	nt_serve_client(&x, p->id);
	assert(hostile || nspare == 0 ||
	    queue->head - queue->tail >= x.clients[p->id - 1].prealloc[class]);
}

static void
damage(struct nettap_queue *queue)
{
	uint32_t *words[] = { &queue->head, &queue->tail, &queue->lock };
	uint32_t *word = words[below(3)];

	if (below(8) == 0)
		*word = below(2) ? (uint32_t)random() * 3 : *word + below(9) - 4;
	for (unsigned n = below(200); n > 0; n--)
		((uint8_t *)queue->slots)[below(sizeof(queue->slots))] = random();
}

static void
step(struct process *p, unsigned port)
{
	uint32_t prealloc[] = { below(200), below(4) };
	bool sharer = p < processes + SHARERS;
	unsigned ring = sharer ? 0 : below(RINGS);
	struct nettap_client *own;

	if (p->id == 0) {
		p->id = sharer ? nt_map(&x, prealloc, 0, 0) :
		    nt_map(&x, prealloc, p - processes - SHARERS, CLIENTS - SHARERS);
		p->party = sharer ? NT_SHARERS : p->id;
	}
	own = &x.shared->clients[p->id - 1];
	assert(nt_tap(&x, p->id, port, MTU, RINGS));
	if (hostile && below(3) == 0) {
		damage(below(2) ? input(p, port, ring) : output(p, port));
		damage(below(2) ? &own->mbuf_dealloc : &own->mbuf_alloc[below(2)]);
	}
	switch (below(9)) {
	case 0: arrive(p->party, port, ring); break;
	case 1: case 2: take(p, port, ring); break;
	case 3: case 4: send(p, port); break;
	case 5: own->mbuf_dealloc.head = fill(p, &own->mbuf_dealloc, 0); break;
	case 6: allocate(p, below(NETTAP_CLASSES)); break;
	case 7: drain(p->party, port, below(3000)); break;
	default:
		if (below(20) == 0)
			die(p);
		else
			nt_pull(&x, p->id, below(NETTAP_CLASSES), below(40));
	}
	assert(x.lent == BUFFERS - nspare);
	for (unsigned i = 0; !hostile && i < p->count; i++) {
		union nt_buffer *buffer = &x.buffers[p->held[i]];

		assert(buffer->state == NT_QUEUED ||
		    (buffer->state == NT_HELD && buffer->holder == p->id));
	}
}

int
main(int argc, char **argv)
{
	assert(argc == 4);
	srandom(atoi(argv[1]));
	hostile = atoi(argv[3]);
	x.shared = aligned_alloc(4096, sizeof(*x.shared));
	x.buffers = calloc(x.nbuffers = BUFFERS, sizeof(*x.buffers));
	x.region = calloc(BUFFERS + NETTAP_CLASS_UNITS(NETTAP_JUMBO), NETTAP_UNIT);
	for (unsigned lane = 0; lane < CLIENTS * PORTS; lane++) {
		x.clients[lane / PORTS].lanes[lane % PORTS].queues =
		    aligned_alloc(4096, sizeof(struct nettap_lane));
	}
	for (; nspare < BUFFERS; nspare++)
		spare[nspare] = nspare;
	for (int steps = atoi(argv[2]); steps > 0; steps--)
		step(&processes[below(CLIENTS)], below(PORTS));
	for (unsigned i = 0; i < CLIENTS; i++) {
		if (processes[i].id != 0)
			die(&processes[i]);
	}
	printf("{\"lent\":%u,\"emitted\":%lu,\"deaths\":%lu,\"locks_at_death\":%lu",
	    BUFFERS - nspare, emitted, deaths, locks_at_death);
#define	PRINT(name)	printf(",\"" #name "\":%lu", x.counters.name);
	NETTAP_COUNTERS(PRINT)
	printf("}\n");
	return (0);
}
