/* Processes that die or go wild on the cabled ports, while the host sends. */
#include "probe.h"

#define	KILLS	200
#define	LAST_KILLS 4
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
sharing_victim(unsigned number, int ready)
{
	struct client c = mbuf_map(32);
	struct nettap_port *ports[2] = {
		interface_tap(&c, cabled[0], 1500),
		interface_tap(&c, cabled[1], 1500),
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

/* Does as an application does, and so leaves the ports set up. */
static void __dead2
instance_victim(int ready)
{
	struct client c = map_instance(32, 0, 1);
	struct nettap_lane *lanes[2];
	struct nettap_slot kept[8];

	for (unsigned side = 0; side < 2; side++) {
		lanes[side] = tap_lane(&c, cabled[side], 1500);
		CHECK(by_name(&c, NETTAP_INTERFACE_KEEP, cabled[side], 0) == 0);
	}
	while (dequeue(&c, lanes[0]->tap_in, kept, nitems(kept)) == 0)
		CALL(&c, MBUF_PULL, .mtu = 0);
	CHECK(write(ready, "", 1) == 1);
	for (;;) {
		forward(&c, lanes[0]->tap_in, &lanes[1]->tap_out);
		forward(&c, lanes[1]->tap_in, &lanes[0]->tap_out);
		CALL(&c, MBUF_PULL, .mtu = 0);
	}
}

/*
 * The first half share the taps with another process.  Instances follow, and
 * then a few whose end gives the interfaces back.
 */
void
check_kills(void)
{
	struct client watcher = observer(), keeper;
	struct nettap_counters after, start = status(&watcher).counters;
	struct usage before = usage(&watcher);
	int ready[2];
	pid_t child;
	char byte;

	keeper = mbuf_map(0);
	interface_tap(&keeper, cabled[0], 1500);
	interface_tap(&keeper, cabled[1], 1500);
	for (unsigned number = 0; number < KILLS; number++) {
		if (number == KILLS / 2 + 1)
			close(keeper.fd);
		CHECK(pipe(ready) == 0);
		if ((child = fork()) == 0) {
			if (number >= KILLS / 2 && number < KILLS - LAST_KILLS)
				instance_victim(ready[1]);
			sharing_victim(number, ready[1]);
		}
		close(ready[1]);
		CHECK(read(ready[0], &byte, 1) == 1);
		close(ready[0]);
		usleep(random() % 20000);
		CHECK(kill(child, SIGKILL) == 0 && wait(NULL) == child);
	}
	EVENTUALLY(restored(&watcher, before));
	after = status(&watcher).counters;
	CHECK(after.locks_released - start.locks_released >= KILLS / 4);
	CHECK(after.buffers_reclaimed - start.buffers_reclaimed >= KILLS * 33);
	CHECK(after.not_held == start.not_held);
	CHECK(after.unclaimed == start.unclaimed);
}

static void
set_up(const char *name, bool up)
{
	struct ifreq data = interface_ioctl(SIOCGIFFLAGS, name);
	int fd = socket(AF_LOCAL, SOCK_DGRAM, 0);

	data.ifr_flags = (data.ifr_flags & ~IFF_UP) | (up ? IFF_UP : 0);
	CHECK(ioctl(fd, SIOCSIFFLAGS, &data) == 0);
	close(fd);
}

/* The adapters are reset under a running bridge, as init does to one that stalls. */
void
check_bounce(void)
{
	struct client watcher = observer(), c;
	struct usage before = usage(&watcher);
	struct nettap_lane *lanes[2];
	uint32_t sent[2];

	c = map_instance(0, 0, 1);
	for (unsigned side = 0; side < 2; side++)
		lanes[side] = tap_lane(&c, cabled[side], 1500);
	for (unsigned round = 0; round < 4; round++) {
		set_up(cabled[round % 2], false);
		forward(&c, lanes[!(round % 2)]->tap_in, &lanes[round % 2]->tap_out);
		CALL(&c, MBUF_PUSH, .mtu = 0);
		CHECK(DEPTH(&lanes[round % 2]->tap_out) == 0);
		set_up(cabled[round % 2], true);
		sent[0] = lanes[0]->sent;
		sent[1] = lanes[1]->sent;
		while (lanes[0]->sent - sent[0] < 150 || lanes[1]->sent - sent[1] < 150) {
			forward(&c, lanes[0]->tap_in, &lanes[1]->tap_out);
			forward(&c, lanes[1]->tap_in, &lanes[0]->tap_out);
			CALL(&c, MBUF_PULL, .mtu = 0);
		}
	}
	close(c.fd);
	EVENTUALLY(restored(&watcher, before));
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

static void
scribble_as(struct client *c, bool instance)
{
	struct nettap_queue *queues[7];
	struct nettap_lane *lane;
	struct nettap_port *port;

	for (unsigned side = 0; side < 2; side++) {
		if (instance) {
			lane = tap_lane(c, cabled[side], 1500);
			queues[side] = lane->tap_in;
			queues[2 + side] = &lane->tap_out;
		} else {
			port = interface_tap(c, cabled[side], 1500);
			queues[side] = &port->tap_in;
			queues[2 + side] = &port->tap_out;
		}
		queues[4 + side] = &c->own->mbuf_alloc[side];
	}
	queues[6] = &c->own->mbuf_dealloc;
	for (unsigned round = 0; round < ROUNDS; round++) {
		scribble(c, queues[random() % nitems(queues)]);
		c->common->doorbell = random();
		c->common->serving = c->own->asleep = random() % 2;
		if (round % 3 == 0)
			CALL(c, SERVE, .mtu = 0);
		else
			CALL(c, MBUF_PULL, .count = { 1 + random() % 4, round % 2 });
	}
}

void
check_scribbles(void)
{
	struct client watcher = observer(), c[2];
	struct nettap_counters after, start;
	struct usage before = usage(&watcher);

	c[0] = mbuf_map(256);
	c[1] = map_instance(256, 0, 1);
	for (unsigned instance = 0; instance < 2; instance++) {
		start = status(&watcher).counters;
		scribble_as(&c[instance], instance);
		after = status(&watcher).counters;
		CHECK(after.bad_index > start.bad_index);
		CHECK(after.bad_buffer > start.bad_buffer);
		CHECK(after.bad_length > start.bad_length);
		CHECK(after.not_held > start.not_held);
	}
	close(c[0].fd);
	close(c[1].fd);
	EVENTUALLY(restored(&watcher, before));
}
