/* See pool.h. */
#include "pool.h"

/* On failure, old becomes the present top. */
static inline bool
replace_top(struct nt_pool *pool, union nt_pool_top *old, unsigned first,
    unsigned count)
{
	union nt_pool_top new = {
		.first = first,
		.count = count,
		.changes = old->changes + 1,
	};

	return (__atomic_compare_exchange_n(&pool->top.word, &old->word,
	    new.word, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE));
}

unsigned
nt_pool_get(struct nt_pool *pool, uint16_t *buffers, unsigned count)
{
	union nt_pool_top top = { .word = NT_LOAD(pool->top.word) };
	const uint16_t *next = pool->next;
	unsigned buffer, got;

	/* The walk may read links that are changing.  Then the top has too. */
	do {
		if ((got = MIN(count, top.count)) == 0)
			break;
		buffer = top.first;
		for (unsigned i = 0; i < got; i++) {
			buffers[i] = buffer;
			buffer = __atomic_load_n(&next[buffer], __ATOMIC_RELAXED);
		}
	} while (!replace_top(pool, &top, buffer, top.count - got));
	return (got);
}

void
nt_pool_put(struct nt_pool *pool, const uint16_t *buffers, unsigned count)
{
	union nt_pool_top top = { .word = NT_LOAD(pool->top.word) };
	uint16_t *next = pool->next;

	if (count == 0)
		return;
	for (unsigned i = 1; i < count; i++)
		__atomic_store_n(&next[buffers[i - 1]], buffers[i], __ATOMIC_RELAXED);
	do
		__atomic_store_n(&next[buffers[count - 1]], top.first, __ATOMIC_RELAXED);
	while (!replace_top(pool, &top, buffers[0], top.count + count));
}
