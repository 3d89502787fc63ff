/* Received frames, from either path, go to whoever they are for. */
#include "module.h"

void
nt_release_frames(const struct nettap_slot *frames, unsigned count)
{
	uint16_t buffers[NT_BATCH];

	for (unsigned i = 0; i < count; i++)
		buffers[i] = frames[i].buffer;
	nt_release(buffers, count);
}

/*
 * The most frames that one of the receivers can take, so that a slow instance
 * does not hold up the others.  With no receiver, any number can be dropped.
 */
unsigned
nt_receive_room(struct nt_interface *tap, unsigned ring)
{
	struct nt_port *port = &nt_exchange.ports[NT_PORT(tap)];
	unsigned most = 0, room;

	if (port->tappers == 0)
		return (NETTAP_SLOTS);
	if (port->instances == 0) {
		mtx_lock(&nt_lock);
		most = nt_room(&nt_exchange, NT_SHARERS, NT_PORT(tap), ring);
		mtx_unlock(&nt_lock);
	}
	NT_FOREACH_BIT(index, port->tappers & ~nt_exchange.live_sharers) {
		room = nt_room(&nt_exchange, index + 1, NT_PORT(tap), ring);
		most = MAX(most, room);
	}
	return (most);
}

static uint32_t
deliver(struct nt_interface *tap, unsigned id, unsigned ring,
    const struct nettap_slot *frames, unsigned count)
{
	unsigned port = NT_PORT(tap), queued;
	uint32_t clients = id != NT_SHARERS ? NT_CLIENT_BIT(id) :
	    nt_exchange.ports[port].tappers & nt_exchange.live_sharers;

	if (clients == 0) {
		NT_COUNT(tap, rx_untapped, count);
		nt_release_frames(frames, count);
		return (0);
	}
	if (id == NT_SHARERS)
		mtx_lock(&nt_lock);
	queued = nt_deliver(&nt_exchange, id, port, ring, frames, count);
	if (id == NT_SHARERS)
		mtx_unlock(&nt_lock);
	if (queued < count) {
		NT_COUNT(tap, rx_full, count - queued);
		nt_release_frames(frames + queued, count - queued);
	}
	return (clients);
}

uint32_t
nt_receive(struct nt_interface *tap, unsigned ring,
    const struct nettap_slot *frames, unsigned count)
{
	struct nt_port *port = &nt_exchange.ports[NT_PORT(tap)];
	struct nettap_slot chosen[NT_BATCH];
	uint8_t instances[NT_BATCH];
	uint32_t clients = 0, present = 0;
	unsigned nchosen;

	if (count == 0)
		return (0);
	if (port->instances <= 1)
		return (deliver(tap, port->instance_clients[0], ring, frames, count));
	/* The adapter has just written the headers, so none is in the cache. */
	for (unsigned i = 0; i < count; i++)
		__builtin_prefetch(nt_frame(&nt_exchange, frames[i]));
	for (unsigned i = 0; i < count; i++) {
		instances[i] = nt_frame_instance(nt_frame(&nt_exchange, frames[i]),
		    frames[i].length, port->instances);
		present |= 1u << instances[i];
	}
	NT_FOREACH_BIT(instance, present) {
		nchosen = 0;
		for (unsigned i = 0; i < count; i++) {
			if (instances[i] == instance)
				chosen[nchosen++] = frames[i];
		}
		clients |= deliver(tap, port->instance_clients[instance], ring,
		    chosen, nchosen);
	}
	return (clients);
}

/* One sharer is enough: while it is busy, the next frame wakes another. */
void
nt_receive_done(uint32_t clients)
{
	bool sharer_woken = false;
	uint32_t *asleep;

	/* Pairs with a process that sets asleep and then reads head. */
	atomic_thread_fence_seq_cst();
	NT_FOREACH_BIT(index, clients) {
		asleep = &nt_exchange.shared->clients[index].asleep;
		if (NT_LOAD(*asleep) == 0 || (sharer_woken && nt_is_sharer(index + 1)))
			continue;
		sharer_woken |= nt_is_sharer(index + 1);
		NT_STORE(*asleep, 0);
		nt_wake(index + 1);
	}
}
