/* /dev/nettap for JavaScript, which learns the layout from here. */
#include <errno.h>
#include <stddef.h>
#include <string.h>
#include <unistd.h>

#include "addon.h"
#include "nettap.h"

/* apps/lib/freebsd/queue.ts reads a slot as two little-endian words. */
_Static_assert(sizeof(struct nettap_slot) == 8 &&
    offsetof(struct nettap_slot, units) == 2 &&
    offsetof(struct nettap_slot, holder) == 3 &&
    offsetof(struct nettap_slot, length) == 6 &&
    NETTAP_SLOTS == 2048 && NETTAP_UNIT == 2048, "see queue.ts");

static void
put(napi_env env, napi_value object, const char *name, int64_t number)
{
	napi_set_named_property(env, object, name, addon_number(env, number));
}

/* A new object, as a property of another if one is given. */
static napi_value
part(napi_env env, napi_value parent, const char *name)
{
	napi_value object = NULL;

	napi_create_object(env, &object);
	if (parent != NULL)
		napi_set_named_property(env, parent, name, object);
	return (object);
}

#define	BEGIN(type)							\
	put(env, at = part(env, layout, #type), "size",			\
	    sizeof(struct nettap_##type))
#define	MEMBER(type, member)						\
	put(env, at, #member, offsetof(struct nettap_##type, member))
#define	CALL(name)	put(env, at, #name, NETTAP_##name)

ADDON_FUNCTION(deviceLayout)
{
	napi_value at, layout = part(env, NULL, NULL);

	BEGIN(queue);
	MEMBER(queue, head);
	MEMBER(queue, tail);
	MEMBER(queue, lock);
	MEMBER(queue, slots);
	BEGIN(common);
	MEMBER(common, doorbell);
	MEMBER(common, serving);
	BEGIN(client);
	MEMBER(client, asleep);
	MEMBER(client, mbuf_alloc);
	MEMBER(client, mbuf_dealloc);
	BEGIN(port);
	MEMBER(port, tap_in);
	MEMBER(port, tap_out);
	BEGIN(lane);
	MEMBER(lane, sent);
	MEMBER(lane, tap_in);
	MEMBER(lane, tap_out);
	put(env, at, "first", NETTAP_LANE_OFFSET(1, 0));
	put(env, at, "perClient", NETTAP_PORTS);
	BEGIN(shared);
	MEMBER(shared, common);
	MEMBER(shared, clients);
	MEMBER(shared, ports);
	put(env, layout, "jumboUnits", NETTAP_CLASS_UNITS(NETTAP_JUMBO));
	at = part(env, layout, "calls");
	CALL(MBUF_MAP);
	CALL(MBUF_UNMAP);
	CALL(MBUF_PULL);
	CALL(MBUF_PUSH);
	CALL(INTERFACE_TAP);
	CALL(INTERFACE_UNTAP);
	CALL(SERVE);
	CALL(MBUF_MAP_INSTANCE);
	CALL(INTERFACE_KEEP);
	return (layout);
}

/*
 * (descriptor, call, plain, jumbo), and then if the call needs them (wait),
 * (instances, instance) or (mtu, name).
 */
ADDON_FUNCTION(deviceCall)
{
	struct nettap_request request = {
		.version = NETTAP_VERSION,
		.call = addon_integer(env, argv[1]),
		.count[NETTAP_PLAIN] = addon_integer(env, argv[2]),
		.count[NETTAP_JUMBO] = addon_integer(env, argv[3]),
	};
	char name[NETTAP_NAME_MAX + 1];
	size_t length = 0;

	if (request.call == NETTAP_MBUF_PULL)
		request.wait = addon_integer(env, argv[4]);
	if (request.call == NETTAP_MBUF_MAP_INSTANCE) {
		request.instances = addon_integer(env, argv[4]);
		request.instance = addon_integer(env, argv[5]);
	}
	if (request.call == NETTAP_INTERFACE_TAP ||
	    request.call == NETTAP_INTERFACE_KEEP ||
	    request.call == NETTAP_INTERFACE_UNTAP) {
		request.mtu = addon_integer(env, argv[4]);
		napi_get_value_string_latin1(env, argv[5], name, sizeof(name),
		    &length);
		if (length >= NETTAP_NAME_MAX) {
			errno = ENXIO;
			return (addon_fail(env, "write"));
		}
		memcpy(request.name, name, length);
	}
	if (write(addon_integer(env, argv[0]), &request, sizeof(request)) < 0)
		return (addon_fail(env, "write"));
	return (NULL);
}

static napi_value
port_status(napi_env env, const struct nettap_status *status, unsigned number)
{
	const struct nettap_port_status *port = &status->ports[number];
	napi_value at, value, result = part(env, NULL, NULL);

	napi_create_string_latin1(env, port->name, NAPI_AUTO_LENGTH, &value);
	napi_set_named_property(env, result, "name", value);
	napi_create_buffer_copy(env, sizeof(port->address), port->address, NULL,
	    &value);
	napi_set_named_property(env, result, "address", value);
	put(env, result, "removed", port->removed);
	put(env, result, "linkDown", port->link_down);
	put(env, result, "tappers", port->tappers);
	put(env, result, "nativeRings", status->native_rings[number]);
	at = part(env, result, "counters");
#define	PORT_COUNTER(name)	put(env, at, #name, port->counters.name);
	NETTAP_PORT_COUNTERS(PORT_COUNTER)
	put(env, at, "rx_adapter", status->adapter_drops[number]);
	return (result);
}

ADDON_FUNCTION(deviceStatus)
{
	struct nettap_status status;
	napi_value at, result;

	if (read(addon_integer(env, argv[0]), &status, sizeof(status)) < 0)
		return (addon_fail(env, "read"));
	result = part(env, NULL, NULL);
	put(env, result, "client", status.client);
	put(env, result, "regionUnits", status.region_units);
	put(env, result, "lent", status.lent);
	put(env, result, "poolUsed",
	    status.pool_size[NETTAP_PLAIN] - status.pool_free[NETTAP_PLAIN] +
	    status.pool_size[NETTAP_JUMBO] - status.pool_free[NETTAP_JUMBO]);
	at = part(env, result, "counters");
#define	COUNTER(name)	put(env, at, #name, status.counters.name);
	NETTAP_COUNTERS(COUNTER)
	napi_create_array(env, &at);
	napi_set_named_property(env, result, "ports", at);
	for (unsigned i = 0; i < NETTAP_PORTS && status.ports[i].name[0]; i++)
		napi_set_element(env, at, i, port_status(env, &status, i));
	return (result);
}
