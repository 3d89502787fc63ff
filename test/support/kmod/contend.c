/* Threads take and return batches of one pool.  No buffer may be out twice. */
#include <assert.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "pool.h"

#define	BUFFERS	100
#define	THREADS	4
#define	ROUNDS	100000

static uint16_t next[BUFFERS];
static struct nt_pool pool = { .next = next };
static int holders[BUFFERS];

static void *
contend(void *arg)
{
	unsigned got, seed = (uintptr_t)arg;
	uint16_t batch[40];

	for (unsigned round = 0; round < ROUNDS; round++) {
		got = nt_pool_get(&pool, batch, rand_r(&seed) % 40);
		for (unsigned i = 0; i < got; i++)
			assert(NT_ADD(holders[batch[i]], 1) == 0);
		for (unsigned i = 0; i < got; i++)
			NT_ADD(holders[batch[i]], -1);
		/* In two parts, so that the same top comes back over other links. */
		nt_pool_put(&pool, batch + got / 2, got - got / 2);
		nt_pool_put(&pool, batch, got / 2);
	}
	return (NULL);
}

int
main(void)
{
	pthread_t threads[THREADS];
	uint16_t buffer;

	for (buffer = 0; buffer < BUFFERS; buffer++)
		nt_pool_put(&pool, &buffer, 1);
	for (uintptr_t i = 0; i < THREADS; i++)
		pthread_create(&threads[i], NULL, contend, (void *)i);
	for (unsigned i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	while (nt_pool_get(&pool, &buffer, 1) == 1)
		printf("%u\n", buffer);
	return (0);
}
