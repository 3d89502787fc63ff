/* Process 1: makes the link safe, starts the supervisor and keeps watch. */
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "init.h"
#include "settings.h"
#include "system.h"

#define	MAX_ARGUMENTS	16

static pid_t supervisor;
/* Zero until the first pulse: till then the boot allowance applies. */
static int64_t last_pulse;
/* The supervisor wants the appliance out of the link. */
static bool held;
/* How many of its requests for that await their answer. */
static int holds_to_answer;
static volatile sig_atomic_t reboot_wanted;

static void
on_signal(int number)
{
	/* SIGCHLD only has to interrupt poll(2). */
	if (number != SIGCHLD)
		reboot_wanted = 1;
}

static void
catch_signals(void)
{
	struct sigaction action = {
		.sa_handler = on_signal,
		.sa_flags = SA_RESTART,
	};

	sigaction(SIGCHLD, &action, NULL);
	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
}

/* Node cannot ask FreeBSD for these. */
static void
export_slot(void)
{
	char slot[] = { system_slot(), '\0' };
	char text[MAX_LINE];
	int fd;

	setenv("NETTAP_SLOT", slot, 1);
	snprintf(text, sizeof(text), "%s%s", setting("partitions"), slot);
	fd = open(text, O_RDONLY | O_CLOEXEC);
	snprintf(text, sizeof(text), "%lld", (long long)system_medium_size(fd));
	setenv("NETTAP_SLOT_SIZE", text, 1);
}

static _Noreturn void
become_supervisor(void)
{
	/* Writing a core dump would keep a dead application's FIFO open. */
	const struct rlimit no_core = { 0, 0 };
	char *command = strdup(setting("supervisor"));
	char *arguments[MAX_ARGUMENTS + 1] = { NULL };

	system_protect_self();
	setrlimit(RLIMIT_CORE, &no_core);
	channel_inherit();
	export_slot();
	entropy_renew();
	setenv("PATH", "/sbin:/bin:/usr/sbin:/usr/bin", 1);
	/* FreeBSD lacks io_uring, and logs each attempt to use it. */
	setenv("UV_USE_IO_URING", "0", 1);
	for (int i = 0; i < MAX_ARGUMENTS; i++)
		arguments[i] = strsep(&command, " ");
	execv(arguments[0], arguments);
	say("cannot run %s: %s", arguments[0], strerror(errno));
	_exit(EXIT_FAILURE);
}

static void
obey(char *line)
{
	char cause[32], port[32];
	int index, pid, on, used;

	last_pulse = clock_watched();
	if (sscanf(line, "started %d %d", &index, &pid) == 2)
		heartbeat_started(index, pid);
	else if (strcmp(line, "retry") == 0 && !link_is_inline())
		reset_allow_start();
	else if (strncmp(line, "hold ", strlen("hold ")) == 0) {
		held = true;
		link_leave(line + strlen("hold "));
		holds_to_answer++;
	} else if (strcmp(line, "release") == 0)
		held = false;
	else if (sscanf(line, "port %31s %d", port, &on) == 2)
		ports_switch(port, on);
	else if (sscanf(line, "reboot %31s %n", cause, &used) == 1)
		reset_by_software(cause, line + used);
}

static void
check_supervisor(void)
{
	char detail[MAX_LINE];
	pid_t pid;
	int status;

	while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
		if (pid != supervisor)
			continue;
		snprintf(detail, sizeof(detail), "the supervisor ended with %s %d",
		    WIFSIGNALED(status) ? "signal" : "status",
		    WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status));
		reset_by_software("supervisor", detail);
	}
	if (last_pulse != 0 &&
	    clock_watched() - last_pulse >= setting_number("watchdog.timeout"))
		reset_by_watchdog("watchdog", "the supervisor hung");
	if (reboot_wanted) {
		reboot_wanted = 0;
		tell("interrupt");
	}
}

static void
watch(void)
{
	struct pollfd fds[2 + MAX_INSTANCES] = {
		{ channel_fd(), POLLIN, 0 },
		{ relay_fd(), POLLIN, 0 },
	};
	int count = 2 + heartbeat_watch(fds + 2);

	/* After a signal, look again: a beat may be waiting. */
	if (poll(fds, count, heartbeat_patience()) < 0)
		poll(fds, count, 0);
	heartbeat_check(fds + 2);
	link_attend(fds[1].revents != 0);
	if (fds[0].revents != 0)
		channel_read(obey);
	check_supervisor();
	for (; holds_to_answer > 0 && link_is_settled(); holds_to_answer--)
		tell("held");
	if (heartbeat_take_round() && !held) {
		link_sustain();
		if (link_is_inline())
			reset_postpone();
	}
	if (reset_start_is_overdue())
		reset_by_watchdog("boot-timeout",
		    "the application did not start in time");
}

int
main(void)
{
	int error = 0;

	if (system_start() != 0 || settings_load(SETTINGS_PATH) != 0)
		error = errno;
	if (channel_open() != 0)
		error = errno;
	link_open();
	reset_open();
	if (ports_open() != 0)
		error = errno;
	catch_signals();
	mkdir(setting("run"), 0700);
	if (error == 0 && (heartbeat_open() != 0 || (supervisor = fork()) < 0))
		error = errno;
	if (error != 0)
		reset_by_software("init", strerror(error));
	if (supervisor == 0)
		become_supervisor();
	system_favour_self();
	for (;;)
		watch();
}
