/*
 * Drives kmod/exchange.c with random processes: model SEED STEPS HOSTILE.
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

#define	BUFFERS	5000
#define	CLIENTS	4
#define	PORTS	3

#define	SLOT(queue, index)	((queue)->slots[(index) % NETTAP_SLOTS])

static struct nt_exchange x;
static bool hostile, lent[BUFFERS];
static unsigned spare[BUFFERS], nspare;
/* Frames carry a serial number in their length. */
static unsigned received[PORTS], taken[PORTS], queued[PORTS], sent[PORTS];
static unsigned long emitted, deaths, locks_at_death;
static struct process {
	unsigned	id, count, held[BUFFERS];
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

int
nt_obtain(unsigned class __attribute__((unused)))
{
	if (nspare == 0)
		return (-1);
	lent[spare[--nspare]] = true;
	return (spare[nspare]);
}

void
nt_release(unsigned buffer)
{
	assert(buffer < BUFFERS && lent[buffer]);
	lent[buffer] = false;
	spare[nspare++] = buffer;
}

void
nt_emit(unsigned port, struct nettap_slot slot)
{
	assert(slot.length >= NETTAP_FRAME_MIN);
	assert(slot.start + slot.length <=
	    x.buffers[slot.buffer].units * NETTAP_UNIT);
	assert(hostile || slot.length == serial(sent[port]++));
	emitted++;
	nt_release(slot.buffer);
}

static void
arrive(unsigned port)
{
	struct nettap_slot slot = { .units = 1 };

	for (unsigned n = below(900); n > 0 && nspare > 0; n--) {
		if (x.ports[port].tappers == 0 || !nt_has_room(&x, port))
			return;
		slot.buffer = nt_obtain(NETTAP_PLAIN);
		slot.length = serial(received[port]++);
		nt_deliver(&x, port, slot);
	}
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
		nt_untap(&x, p->id, port);
		assert(x.shared->ports[port].tap_in.lock != p->id);
		assert(x.shared->ports[port].tap_out.lock != p->id);
		assert(hostile || sent[port] == queued[port]);
		if (x.ports[port].tappers == 0)
			taken[port] = received[port];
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
	queue->lock = p->id;
	locks_at_death++;
	die(p);
	return (false);
}

static void
take(struct process *p, unsigned port)
{
	struct nettap_queue *queue = &x.shared->ports[port].tap_in;
	uint32_t at = queue->tail;

	for (unsigned n = below(600); n > 0 && at != queue->head; n--, at++) {
		assert(hostile || SLOT(queue, at).length ==
		    serial(taken[port] + at - queue->tail));
		SLOT(queue, at).holder = p->id;
		keep(p, SLOT(queue, at).buffer);
	}
	if (survives(p, queue)) {
		taken[port] += at - queue->tail;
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
	struct nettap_queue *queue = &x.shared->ports[port].tap_out;
	uint32_t head = fill(p, queue, queued[port]);

	if (survives(p, queue)) {
		queued[port] += head - queue->head;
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
	struct nettap_client *own;

	if (p->id == 0)
		p->id = nt_map(&x, prealloc);
	own = &x.shared->clients[p->id - 1];
	if ((x.clients[p->id - 1].ports >> port & 1) == 0)
		nt_tap(&x, p->id, port);
	if (hostile && below(3) == 0) {
		damage(below(2) ? &x.shared->ports[port].tap_in :
		    &x.shared->ports[port].tap_out);
		damage(below(2) ? &own->mbuf_dealloc : &own->mbuf_alloc[below(2)]);
	}
	switch (below(9)) {
	case 0: arrive(port); break;
	case 1: case 2: take(p, port); break;
	case 3: case 4: send(p, port); break;
	case 5: own->mbuf_dealloc.head = fill(p, &own->mbuf_dealloc, 0); break;
	case 6: allocate(p, below(NETTAP_CLASSES)); break;
	case 7: nt_drain(&x, port, below(3000)); break;
	default:
		if (below(20) == 0)
			die(p);
		else
			nt_pull(&x, p->id, below(NETTAP_CLASSES), below(40));
	}
	assert(x.lent == BUFFERS - nspare);
	for (unsigned i = 0; !hostile && i < p->count; i++) {
		struct nt_buffer *buffer = &x.buffers[p->held[i]];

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
