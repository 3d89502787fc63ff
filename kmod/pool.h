/*
 * A stack of free buffers that takes no lock, so that no receive ring waits for
 * another.  A batch comes or goes with one compare-and-exchange.  This part
 * knows nothing of FreeBSD.
 */
#ifndef _NETTAP_POOL_H_
#define	_NETTAP_POOL_H_

#include "portable.h"

union nt_pool_top {
	uint64_t		word;
	struct {
		uint16_t	first;
		uint16_t	count;
		/* Tells a top that has left and come back from one that stayed. */
		uint32_t	changes;
	};
};

struct nt_pool {
	_Alignas(64) union nt_pool_top top;
	/* For each buffer number, the next in its pool.  All entries are valid. */
	uint16_t	*next;
	unsigned	size;
};

/* Gives how many it got, at most count. */
unsigned nt_pool_get(struct nt_pool *, uint16_t *buffers, unsigned count);
void	nt_pool_put(struct nt_pool *, const uint16_t *buffers, unsigned count);

#endif /* !_NETTAP_POOL_H_ */
