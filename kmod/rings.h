/* How the region's buffers appear in a native ring. */
#ifndef _NETTAP_RINGS_H_
#define	_NETTAP_RINGS_H_

#include "module.h"
#include "netmap_driver.h"

/*
 * To a driver, all buffers have one size, and it may fill one from the slot's
 * offset to the end.  So its buffer n is the window of this size that ends where
 * unit n begins, and a buffer of either class is the last part of a window.
 */
#define	NT_WINDOW			NT_CLASS_SIZE(NETTAP_JUMBO)
#define	NT_WINDOW_OF(buffer, units)	((buffer) + (units))
#define	NT_WINDOW_OFFSET(units, start)	(NT_WINDOW - (units) * NETTAP_UNIT + (start))

/* Puts an empty buffer into a receive ring, for the next sync. */
static inline void
nt_ring_post(struct nt_ring *ring, unsigned buffer, unsigned units)
{
	unsigned slot = ring->head++ & ring->mask;

	ring->buffers[slot] = buffer;
	ring->kring->ring->slot[slot].buf_idx = NT_WINDOW_OF(buffer, units);
}

/* The drivers' interrupts. */
int	nt_rings_on_receive(struct netmap_kring *, int flags);
int	nt_rings_on_transmit(struct netmap_kring *, int flags);

#endif /* !_NETTAP_RINGS_H_ */
