/* One FIFO for each process of the application: see apps/lib/launch.ts. */
#include <sys/stat.h>

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "init.h"
#include "settings.h"
#include "system.h"

#define	LEAVING		'x'

struct instance {
	enum {
		AWAITED,	/* Has not beaten yet. */
		BEATING,
		FAILED,		/* Not believed until its FIFO has closed. */
	}	state;
	int	fd;
	pid_t	pid;
	int64_t	last_beat;
	bool	fresh;		/* Has beaten since the last round. */
};

static struct instance instances[MAX_INSTANCES];
static int count;
static int silence_limit;

/* A new reader sees no end of file until a new writer has come and gone. */
static int
listen_afresh(int index)
{
	struct instance *instance = &instances[index];
	char path[MAX_LINE];
	int old = instance->fd;

	snprintf(path, sizeof(path), "%s%d", setting("heartbeat.path"), index);
	mkfifo(path, 0600);
	instance->fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	instance->state = AWAITED;
	if (old > 0)
		close(old);
	return (instance->fd);
}

int
heartbeat_open(void)
{
	count = setting_number("instances");
	if (count > MAX_INSTANCES)
		count = MAX_INSTANCES;
	/* A tenth is kept back, so that the relay has moved within the time. */
	silence_limit = setting_number("heartbeat.timeout") / 10 * 9;
	for (int i = 0; i < count; i++)
		if (listen_afresh(i) < 0)
			return (-1);
	return (0);
}

void
heartbeat_started(int index, pid_t pid)
{
	if (index < 0 || index >= count || pid <= 1)
		return;
	instances[index].pid = pid;
	system_expose(pid);
}

int
heartbeat_watch(struct pollfd *fds)
{
	for (int i = 0; i < count; i++)
		fds[i] = (struct pollfd){ instances[i].fd, POLLIN, 0 };
	return (count);
}

static void
fail(int index, const char *how, const char *reason)
{
	if (instances[index].state == FAILED)
		return;
	instances[index].state = FAILED;
	link_leave(reason);
	tell("%s %d", how, index);
}

static void
receive(int index)
{
	struct instance *instance = &instances[index];
	char beats[256];
	ssize_t length = read(instance->fd, beats, sizeof(beats));

	if (length == 0) {
		fail(index, "left", "the application ended");
		listen_afresh(index);
	} else if (length > 0 && memchr(beats, LEAVING, length) != NULL)
		fail(index, "left", "the application ended");
	else if (length > 0 && instance->state != FAILED) {
		instance->state = BEATING;
		instance->last_beat = clock_watched();
		instance->fresh = true;
	}
}

static int
time_left(const struct instance *instance)
{
	if (instance->state != BEATING)
		return (MAX_SLEEP);
	return (instance->last_beat + silence_limit - clock_watched());
}

void
heartbeat_check(const struct pollfd *fds)
{
	for (int i = 0; i < count; i++) {
		if (fds[i].revents != 0)
			receive(i);
		/* On a shared core, the application stands while the driver spins. */
		if (setting_number("bypass.sharesCore") && link_relay_is_busy())
			instances[i].last_beat = clock_watched();
		if (time_left(&instances[i]) > 0)
			continue;
		fail(i, "hung", "the application hung");
		if (instances[i].pid > 1)
			kill(instances[i].pid, SIGKILL);
	}
}

int
heartbeat_patience(void)
{
	int least = MAX_SLEEP;

	for (int i = 0; i < count; i++) {
		int left = time_left(&instances[i]);

		if (left < least)
			least = left;
	}
	return (least > 0 ? least : 0);
}

bool
heartbeat_take_round(void)
{
	for (int i = 0; i < count; i++)
		if (instances[i].state != BEATING || !instances[i].fresh)
			return (false);
	for (int i = 0; i < count; i++)
		instances[i].fresh = false;
	return (count > 0);
}
