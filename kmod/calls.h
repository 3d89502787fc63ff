#ifndef _NETTAP_CALLS_H_
#define	_NETTAP_CALLS_H_

#include "module.h"

#include <sys/event.h>
#include <sys/selinfo.h>

/* One for each open of the device. */
struct handle {
	struct mtx	lock;
	unsigned	id;		/* (csixh) Its client's number, or 0. */
	struct selinfo	waiters;	/* (h) */
};

int	nt_call(struct handle *, const struct nettap_request *);
/* Under (h).  If there is nothing to read, this asks for a wake-up. */
bool	nt_readable(struct handle *);
/* Gives up all that the handle's client had. */
void	nt_hang_up(struct handle *);

#endif /* !_NETTAP_CALLS_H_ */
