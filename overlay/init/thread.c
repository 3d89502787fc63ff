#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include "init.h"

/* All of it is locked in memory. */
#define	STACK_SIZE	(128 * 1024)

int
thread_start(void *(*run)(void *), int pipe_ends[static 2])
{
	pthread_attr_t attributes;
	pthread_t thread;
	sigset_t all, old;

	if (private_pipe(pipe_ends) != 0 ||
	    fcntl(pipe_ends[1], F_SETFL, O_NONBLOCK) != 0)
		return (-1);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_SIZE);
	/* Signals must interrupt the main thread's poll(2). */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	errno = pthread_create(&thread, &attributes, run, NULL);
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	return (errno == 0 ? 0 : -1);
}
