/* For the parts that also build on the host, where tests run them. */
#ifndef _NETTAP_PORTABLE_H_
#define	_NETTAP_PORTABLE_H_

#ifdef _KERNEL
#include <sys/param.h>
#include <sys/systm.h>
#else
#include <sys/param.h>

#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#endif

#define	NT_LOAD(word)		__atomic_load_n(&(word), __ATOMIC_ACQUIRE)
#define	NT_STORE(word, value)	__atomic_store_n(&(word), value, __ATOMIC_RELEASE)
/* For counters, which no one lock covers. */
#define	NT_ADD(word, count)	__atomic_fetch_add(&(word), count, __ATOMIC_RELAXED)
#define	NT_RARE(condition)	__builtin_expect(!!(condition), 0)

#define	NT_FOREACH_BIT(index, set)					\
	for (uint32_t left_ = (set), index;				\
	    left_ != 0 && (index = __builtin_ctz(left_), true);		\
	    left_ &= left_ - 1)

#endif /* !_NETTAP_PORTABLE_H_ */
