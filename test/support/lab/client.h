/* The NetTap API in C, for programs that test and measure nettap.ko. */
#include <sys/param.h>
#include <sys/mman.h>

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "nettap.h"

#define	CHECK(condition) do {						\
	if (!(condition))						\
		err(1, "%s:%d: %s", __FILE__, __LINE__, #condition);	\
} while (0)
#define	LOAD(word)		__atomic_load_n(&(word), __ATOMIC_SEQ_CST)
#define	STORE(word, value)	__atomic_store_n(&(word), value, __ATOMIC_SEQ_CST)
#define	SLOT(queue, index)	((queue)->slots[(index) % NETTAP_SLOTS])
#define	DEPTH(queue)		(LOAD((queue)->head) - LOAD((queue)->tail))

struct client {
	int			fd;
	uint32_t		id;
	char			*region;
	struct nettap_common	*common;
	struct nettap_client	*own;
};

/* Gives 0 or the error's number. */
static inline int
call(int fd, struct nettap_request request)
{
	request.version = NETTAP_VERSION;
	return (write(fd, &request, sizeof(request)) < 0 ? errno : 0);
}

#define	CALL(client, name, ...)						\
	call((client)->fd,						\
	    (struct nettap_request){ .call = NETTAP_##name, __VA_ARGS__ })

static inline struct nettap_status
status(const struct client *c)
{
	struct nettap_status result;

	CHECK(read(c->fd, &result, sizeof(result)) == sizeof(result));
	return (result);
}

static inline void *
try_map(const struct client *c, size_t offset, size_t size)
{
	return (mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, c->fd,
	    offset));
}

#define	TRY_MAP(c, part)						\
	try_map(c, offsetof(struct nettap_shared, part),		\
	    sizeof(((struct nettap_shared *)0)->part))

static inline struct client
observer(void)
{
	struct client c = { .fd = open(NETTAP_DEVICE, O_RDWR) };

	CHECK(c.fd >= 0);
	return (c);
}

static inline struct client
map_with(struct nettap_request request)
{
	struct client c = observer();

	CHECK(call(c.fd, request) == 0);
	c.id = status(&c).client;
	CHECK((c.common = TRY_MAP(&c, common)) != MAP_FAILED);
	CHECK((c.own = TRY_MAP(&c, clients[c.id - 1])) != MAP_FAILED);
	CHECK((c.region = try_map(&c, sizeof(struct nettap_shared),
	    (size_t)status(&c).region_units * NETTAP_UNIT)) != MAP_FAILED);
	return (c);
}

static inline struct client
mbuf_map(uint32_t prealloc)
{
	return (map_with((struct nettap_request){ .call = NETTAP_MBUF_MAP,
	    .count = { prealloc, 0 } }));
}

static inline struct client
map_instance(uint32_t prealloc, uint32_t instance, uint32_t instances)
{
	return (map_with((struct nettap_request){
	    .call = NETTAP_MBUF_MAP_INSTANCE, .count = { prealloc, 0 },
	    .instance = instance, .instances = instances }));
}

static inline int
by_name(struct client *c, enum nettap_call which, const char *name,
    uint32_t mtu)
{
	struct nettap_request request = { .call = which, .mtu = mtu };

	strlcpy(request.name, name, sizeof(request.name));
	return (call(c->fd, request));
}

static inline unsigned
port_number(struct client *c, const char *name)
{
	struct nettap_status now = status(c);

	for (unsigned port = 0; port < NETTAP_PORTS; port++) {
		if (now.ports[port].tappers != 0 &&
		    strcmp(now.ports[port].name, name) == 0)
			return (port);
	}
	errx(1, "%s is not tapped", name);
}

static inline struct nettap_port *
interface_tap(struct client *c, const char *name, uint32_t mtu)
{
	struct nettap_port *port;

	CHECK(by_name(c, NETTAP_INTERFACE_TAP, name, mtu) == 0);
	CHECK((port = TRY_MAP(c, ports[port_number(c, name)])) != MAP_FAILED);
	return (port);
}

static inline struct nettap_lane *
tap_lane(struct client *c, const char *name, uint32_t mtu)
{
	struct nettap_lane *lane;

	CHECK(by_name(c, NETTAP_INTERFACE_TAP, name, mtu) == 0);
	lane = try_map(c, NETTAP_LANE_OFFSET(c->id, port_number(c, name)),
	    sizeof(*lane));
	CHECK(lane != MAP_FAILED);
	return (lane);
}

static inline void
lock(struct client *c, struct nettap_queue *queue)
{
	while (!__sync_bool_compare_and_swap(&queue->lock, 0, c->id))
		usleep(100);
}

/* Takes up to limit slots, and gives how many. */
static inline unsigned
dequeue(struct client *c, struct nettap_queue *queue, struct nettap_slot *to,
    unsigned limit)
{
	unsigned count;

	lock(c, queue);
	count = DEPTH(queue);
	count = MIN(count, limit);
	for (unsigned i = 0; i < count; i++) {
		SLOT(queue, queue->tail + i).holder = c->id;
		to[i] = SLOT(queue, queue->tail + i);
	}
	STORE(queue->tail, queue->tail + count);
	STORE(queue->lock, 0);
	return (count);
}

static inline void
enqueue(struct client *c, struct nettap_queue *queue,
    const struct nettap_slot *from, unsigned count)
{
	lock(c, queue);
	while (DEPTH(queue) + count > NETTAP_SLOTS)
		CALL(c, MBUF_PUSH, .mtu = 0);
	for (unsigned i = 0; i < count; i++)
		SLOT(queue, queue->head + i) = from[i];
	STORE(queue->head, queue->head + count);
	STORE(queue->lock, 0);
	STORE(c->common->doorbell, 1);
}

/* Moves one batch, and gives the number of frames. */
static inline unsigned
forward(struct client *c, struct nettap_queue *from, struct nettap_queue *to)
{
	struct nettap_slot batch[256];
	unsigned count;

	if (DEPTH(from) == 0)
		return (0);
	count = dequeue(c, from, batch, nitems(batch));
	enqueue(c, to, batch, count);
	return (count);
}

static inline unsigned
bridge(struct client *c, struct nettap_port *ports[2])
{
	return (forward(c, &ports[0]->tap_in, &ports[1]->tap_out) +
	    forward(c, &ports[1]->tap_in, &ports[0]->tap_out));
}
