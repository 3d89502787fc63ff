/*
 * The wired region that processes map.  It has two parts.
 *
 * The zone part backs the kernel's cluster zones, so that drivers on the mbuf
 * path receive straight into it.  It exists only if the loader brought the module
 * in.  The mbuf headers, which hold kernel pointers, stay outside.
 *
 * The pools hold what native rings receive into, what processes allocate, and
 * frames that had to be copied.
 */
#include "module.h"
#include "pool.h"

#include <vm/vm.h>
#include <vm/vm_extern.h>
#include <vm/pmap.h>
#include <vm/uma.h>

#define	MIB			(1024 * 1024)
#define	REGION_LEAST_MIB	8
/* Buffer numbers have 16 bits. */
#define	REGION_MOST_MIB		128
/* Every adapter reaches this far without bounce buffers. */
#define	DMA_LIMIT		0xffffffffu
#define	PAGE_UNITS		(PAGE_SIZE / NETTAP_UNIT)
/* Before a copied frame, so that a process can prepend without moving it. */
#define	HEADROOM		130

static struct nt_pool pages, pools[NETTAP_CLASSES];
static bool contiguous;
/* The zone part ends at the one, and the jumbo pool begins at the other. */
static unsigned zone_units, first_jumbo;
/* The mbuf of each lent cluster, and their sum in units. */
static struct mbuf **mbufs;
static unsigned adopted_units;

static inline char *
address_of(unsigned buffer)
{
	return ((char *)nt_exchange.region + (size_t)buffer * NETTAP_UNIT);
}

/* Beyond every buffer number for an address outside the region. */
static inline size_t
buffer_at(const void *address)
{
	return (((uintptr_t)address - (uintptr_t)nt_exchange.region) /
	    NETTAP_UNIT);
}

static void
put_one(struct nt_pool *pool, uint16_t buffer)
{
	nt_pool_put(pool, &buffer, 1);
}

static void
stock(struct nt_pool *pool, unsigned first, unsigned end, unsigned units)
{
	for (; end >= first + units; end -= units, pool->size++)
		put_one(pool, end - units);
}

/* With the zone part used up, the stack must still get its clusters. */
static void *
slab_alloc(uma_zone_t zone __unused, vm_size_t size, int domain __unused,
    uint8_t *flags, int wait)
{
	uint16_t buffer;

	*flags = UMA_SLAB_KERNEL;
	if (size == PAGE_SIZE && nt_pool_get(&pages, &buffer, 1) == 1)
		return (memset(address_of(buffer), 0, size));
	NT_ADD(nt_exchange.counters.region_misses, 1);
	return (kmem_alloc_contig(size, wait, 0, ~(vm_paddr_t)0, 1, 0,
	    VM_MEMATTR_DEFAULT));
}

static void
slab_free(void *slab, vm_size_t size, uint8_t flags __unused)
{
	if (buffer_at(slab) < zone_units)
		put_one(&pages, buffer_at(slab));
	else
		kmem_free(slab, size);
}

static void
take_over(uma_zone_t zone)
{
	uma_zone_set_allocf(zone, slab_alloc);
	uma_zone_set_freef(zone, slab_free);
}

/* The zones get a quarter now, since drivers may ask as they attach. */
void
nt_region_init(void)
{
	int mib = ptoa(physmem) / 10 / MIB;
	unsigned units;
	uint8_t *memory;
	size_t size;

	TUNABLE_INT_FETCH("hw.nettap.region_mib", &mib);
	mib = imin(imax(mib, REGION_LEAST_MIB), REGION_MOST_MIB);
	units = mib * (MIB / NETTAP_UNIT);
	size = NT_REGION_MARGIN + mib * MIB;
	memory = kmem_alloc_contig(size, M_NOWAIT | M_ZERO, 0, DMA_LIMIT,
	    PAGE_SIZE, 0, VM_MEMATTR_DEFAULT);
	contiguous = memory != NULL;
	if (!contiguous)
		memory = kmem_malloc(size, M_WAITOK | M_ZERO);
	nt_exchange.region = memory + NT_REGION_MARGIN;
	nt_exchange.nbuffers = units;
	nt_exchange.buffers = mallocarray(units, sizeof(union nt_buffer),
	    M_NETTAP, M_WAITOK | M_ZERO);
	nt_exchange.shared = kmem_malloc(sizeof(struct nettap_shared),
	    M_WAITOK | M_ZERO);
	pages.next = mallocarray(units, sizeof(*pages.next), M_NETTAP,
	    M_WAITOK | M_ZERO);
	pools[NETTAP_PLAIN].next = pools[NETTAP_JUMBO].next = pages.next;
	if (cold) {
		zone_units = units / 4;
		stock(&pages, 0, zone_units, PAGE_UNITS);
		take_over(zone_clust);
		take_over(zone_jumbop);
	}
	printf("nettap: %d MiB of packet buffers%s\n", mib,
	    cold ? "" : "; loaded after boot, so frames in mbufs are copied");
}

/* The rest goes mostly to the path that this machine's drivers will take. */
void
nt_region_divide(bool native)
{
	unsigned jumbo_units = NETTAP_CLASS_UNITS(NETTAP_JUMBO);
	unsigned units = nt_exchange.nbuffers;
	unsigned jumbos = (native ? units * 3 / 8 : units / 12) / jumbo_units;

	if (!native && zone_units != 0) {
		zone_units = units * 3 / 4;
		stock(&pages, units / 4, zone_units, PAGE_UNITS);
	}
	first_jumbo = units - jumbos * jumbo_units;
	stock(&pools[NETTAP_PLAIN], zone_units, first_jumbo, 1);
	stock(&pools[NETTAP_JUMBO], first_jumbo, units, jumbo_units);
	mbufs = mallocarray(zone_units + 1, sizeof(*mbufs), M_NETTAP, M_WAITOK);
}

bool
nt_region_is_contiguous(void)
{
	return (contiguous);
}

unsigned
nt_region_pool_size(unsigned class)
{
	return (pools[class].size);
}

/* A lane is never freed, because a mapping may outlive its client. */
void
nt_region_add_lane(unsigned id, unsigned port)
{
	struct nt_lane *lane = &nt_exchange.clients[id - 1].lanes[port];

	if (lane->queues == NULL)
		lane->queues = kmem_malloc(sizeof(*lane->queues), M_WAITOK | M_ZERO);
}

static vm_paddr_t
lane_page(vm_ooffset_t offset)
{
	size_t number = offset / sizeof(struct nettap_lane);
	size_t index = number / NETTAP_PORTS;
	char *queues;

	if (index >= NETTAP_CLIENTS)
		return (0);
	queues = (char *)nt_exchange.clients[index].lanes[number % NETTAP_PORTS].queues;
	if (queues == NULL)
		return (0);
	return (vtophys(queues + offset % sizeof(struct nettap_lane)));
}

/* The page at an offset of the device, or 0 if there is none. */
vm_paddr_t
nt_region_page(vm_ooffset_t offset)
{
	if (offset >= NETTAP_LANES)
		return (lane_page(offset - NETTAP_LANES));
	if (offset < sizeof(struct nettap_shared))
		return (vtophys((char *)nt_exchange.shared + offset));
	offset -= sizeof(struct nettap_shared);
	if (offset / NETTAP_UNIT >= nt_exchange.nbuffers)
		return (0);
	return (vtophys(nt_exchange.region + offset));
}

void
nt_region_status(struct nettap_status *status)
{
	status->region_units = nt_exchange.nbuffers;
	for (unsigned class = 0; class < NETTAP_CLASSES; class++) {
		status->pool_size[class] = pools[class].size;
		status->pool_free[class] = pools[class].top.count;
	}
}

/*
 * Takes over a received mbuf whose frame a process can use in place.  A third
 * of the zone part is kept for the drivers' rings and the stack.
 */
bool
nt_region_adopt(struct mbuf *m, struct nettap_slot *slot)
{
	size_t buffer;

	if ((m->m_flags & M_EXT) == 0 || m->m_next != NULL || !M_WRITABLE(m))
		return (false);
	buffer = buffer_at(m->m_ext.ext_buf);
	if (buffer >= zone_units || m->m_ext.ext_buf != address_of(buffer) ||
	    m->m_ext.ext_size < NETTAP_UNIT ||
	    NT_LOAD(adopted_units) > zone_units / 3 * 2)
		return (false);
	*slot = (struct nettap_slot){
		.buffer = buffer,
		.units = m->m_ext.ext_size / NETTAP_UNIT,
		.start = m->m_data - m->m_ext.ext_buf,
		.length = m->m_len,
	};
	mbufs[buffer] = m;
	NT_ADD(adopted_units, slot->units);
	return (true);
}

static inline struct mbuf *
disown(unsigned buffer)
{
	NT_ADD(adopted_units, -(mbufs[buffer]->m_ext.ext_size / NETTAP_UNIT));
	return (mbufs[buffer]);
}

/* The frame must fit a jumbo buffer.  The mbuf stays the caller's. */
bool
nt_region_copy(struct mbuf *m, struct nettap_slot *slot)
{
	unsigned length = m->m_pkthdr.len;
	unsigned class = HEADROOM + length > NETTAP_UNIT;
	uint16_t buffer;

	if (nt_obtain(class, &buffer, 1) == 0)
		return (false);
	*slot = (struct nettap_slot){
		.buffer = buffer,
		.units = NETTAP_CLASS_UNITS(class),
		.start = HEADROOM,
		.length = length,
	};
	m_copydata(m, 0, length, address_of(buffer) + HEADROOM);
	return (true);
}

static void
sent(struct mbuf *m)
{
	uint16_t buffer = buffer_at(m->m_ext.ext_buf);

	nt_release(&buffer, 1);
}

/* Makes a buffer that has come back into an mbuf, or else releases it. */
struct mbuf *
nt_region_wrap(struct nettap_slot slot)
{
	struct mbuf *m;

	if (slot.buffer < zone_units) {
		m = disown(slot.buffer);
		m->m_flags &= M_EXT | M_PKTHDR;
		m->m_pkthdr.rcvif = NULL;
		m->m_pkthdr.csum_flags = 0;
	} else if ((m = m_gethdr(M_NOWAIT, MT_DATA)) != NULL) {
		m_extadd(m, address_of(slot.buffer), slot.units * NETTAP_UNIT,
		    sent, NULL, NULL, 0, EXT_MOD_TYPE);
	} else {
		nt_release(&slot.buffer, 1);
		return (NULL);
	}
	m->m_data = m->m_ext.ext_buf + slot.start;
	m->m_len = m->m_pkthdr.len = slot.length;
	return (m);
}

unsigned
nt_obtain(unsigned class, uint16_t *buffers, unsigned count)
{
	return (nt_pool_get(&pools[class], buffers, count));
}

/* A run of buffers from one pool, which as a rule is all, goes back at once. */
void
nt_release(const uint16_t *buffers, unsigned count)
{
	unsigned first, run, span;
	bool jumbo;

	for (; count > 0; buffers += run, count -= run) {
		run = 1;
		if (buffers[0] < zone_units) {
			m_freem(disown(buffers[0]));
			continue;
		}
		jumbo = buffers[0] >= first_jumbo;
		first = jumbo ? first_jumbo : zone_units;
		span = (jumbo ? nt_exchange.nbuffers : first_jumbo) - first;
		while (run < count && buffers[run] - first < span)
			run++;
		nt_pool_put(&pools[jumbo ? NETTAP_JUMBO : NETTAP_PLAIN], buffers, run);
	}
}
