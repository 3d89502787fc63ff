/* Processes that die or go wild on the cabled ports, while the host sends. */
#include "probe.h"

#define	KILLS	200
#define	ROUNDS	3000

struct usage {
	uint64_t	lent, pooled, clusters;
};

static uint64_t
in_use(const char *zone)
{
	uint64_t count = 0;
	size_t size = sizeof(count);
	char name[80];

	snprintf(name, sizeof(name), "vm.uma.%s.stats.current", zone);
	CHECK(sysctlbyname(name, &count, &size, NULL, 0) == 0);
	return (count);
}

/* The kernel's own count of clusters checks the module's count of buffers. */
static struct usage
usage(struct client *c)
{
	struct nettap_status now = status(c);

	return ((struct usage){ now.lent,
	    now.pool_free[NETTAP_PLAIN] + now.pool_free[NETTAP_JUMBO],
	    in_use("mbuf_jumbo_page") });
}

static bool
restored(struct client *c, struct usage before)
{
	struct usage now = usage(c);

	return (memcmp(&now, &before, sizeof(now)) == 0);
}

/* Bridges, keeps some buffers, and at last may hang with a lock. */
static void __dead2
victim(unsigned number, int ready)
{
	struct client c = mbuf_map(32);
	struct nettap_port *ports[2] = {
		interface_tap(&c, "vtnet0", 1500),
		interface_tap(&c, "vtnet1", 1500),
	};
	struct nettap_slot kept[8];

	while (dequeue(&c, &ports[0]->tap_in, kept, nitems(kept)) == 0)
		CALL(&c, MBUF_PULL, .mtu = 0);
	if (number % 2 == 0)
		lock(&c, number % 4 ? &ports[0]->tap_in : &ports[1]->tap_out);
	CHECK(write(ready, "", 1) == 1);
	for (;;) {
		if (number % 2 == 0)
			pause();
		if (bridge(&c, ports) == 0)
			CALL(&c, MBUF_PULL, .mtu = 0);
	}
}

void
check_kills(void)
{
	struct client watcher = observer(), keeper;
	struct nettap_counters after, start = status(&watcher).counters;
	struct usage before = usage(&watcher);
	int ready[2];
	pid_t child;
	char byte;

	/* For the first three quarters, another process shares the taps. */
	keeper = mbuf_map(0);
	interface_tap(&keeper, "vtnet0", 1500);
	interface_tap(&keeper, "vtnet1", 1500);
	for (unsigned number = 0; number < KILLS; number++) {
		if (number == KILLS * 3 / 4)
			close(keeper.fd);
		CHECK(pipe(ready) == 0);
		if ((child = fork()) == 0)
			victim(number, ready[1]);
		close(ready[1]);
		CHECK(read(ready[0], &byte, 1) == 1);
		close(ready[0]);
		usleep(random() % 20000);
		CHECK(kill(child, SIGKILL) == 0 && wait(NULL) == child);
	}
	EVENTUALLY(restored(&watcher, before));
	after = status(&watcher).counters;
	CHECK(after.locks_released - start.locks_released >= KILLS / 2);
	CHECK(after.buffers_reclaimed - start.buffers_reclaimed >= KILLS * 33);
	CHECK(after.not_held == start.not_held);
	CHECK(after.unclaimed == start.unclaimed);
}

/* Half of the damage is plausible, so that it gets past the first check. */
static void
scribble(struct client *c, struct nettap_queue *queue)
{
	uint32_t *indices[] = { &queue->head, &queue->tail, &queue->lock };
	struct nettap_slot *slot;

	for (unsigned i = 0; i < 64; i++) {
		slot = &SLOT(queue, (random() % 2 ? queue->head : queue->tail) + i);
		for (unsigned byte = 0; byte < sizeof(*slot); byte++)
			((char *)slot)[byte] = random();
		if (random() % 2 == 0)
			continue;
		slot->holder = c->id;
		slot->buffer = SLOT(&c->own->mbuf_alloc[random() % 2],
		    random() % 256).buffer;
		slot->start %= NETTAP_UNIT;
		slot->length %= NETTAP_UNIT;
	}
	*indices[random() % 3] += random() % 8 ? random() % 64 : random() * 3;
}

void
check_scribbles(void)
{
	struct client watcher = observer(), c;
	struct nettap_counters after, start = status(&watcher).counters;
	struct usage before = usage(&watcher);
	struct nettap_queue *queues[7];
	struct nettap_port *port;

	c = mbuf_map(256);
	for (unsigned side = 0; side < 2; side++) {
		port = interface_tap(&c, side ? "vtnet1" : "vtnet0", 1500);
		queues[side] = &port->tap_in;
		queues[2 + side] = &port->tap_out;
		queues[4 + side] = &c.own->mbuf_alloc[side];
	}
	queues[6] = &c.own->mbuf_dealloc;
	for (unsigned round = 0; round < ROUNDS; round++) {
		scribble(&c, queues[random() % nitems(queues)]);
		c.common->doorbell = random();
		c.common->serving = c.own->asleep = random() % 2;
		if (round % 3 == 0)
			CALL(&c, SERVE, .mtu = 0);
		else
			CALL(&c, MBUF_PULL, .count = { 1 + random() % 4, round % 2 });
	}
	close(c.fd);
	EVENTUALLY(restored(&watcher, before));
	after = status(&watcher).counters;
	CHECK(after.bad_index > start.bad_index);
	CHECK(after.bad_buffer > start.bad_buffer);
	CHECK(after.bad_length > start.bad_length);
	CHECK(after.not_held > start.not_held);
}
