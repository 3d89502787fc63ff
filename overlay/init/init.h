/*
 * Init owns the bypass relay and the watchdog.  Its main thread waits only in
 * poll(2), and leaves the relay and the ports to a thread each, so that no
 * driver can hold it up.  The threads share nothing but pipes.
 * docs/operate/watchdog.md describes its rules.  Times are in milliseconds.
 */
#ifndef INIT_H
#define	INIT_H

#include <sys/types.h>

#include <poll.h>
#include <stdbool.h>
#include <stdint.h>

#define	PRINTF_LIKE(n)	__attribute__((format(printf, n, n + 1)))
#define	MAX_INSTANCES	16	/* The limit of boards/schema.json. */
#define	MAX_LINE	400

/* clock.c */

/* The longest that init sleeps. */
#define	MAX_SLEEP	250

int64_t	clock_real(void);
/* The time for which init has been able to watch. */
int64_t	clock_watched(void);

/* thread.c */

/* Also makes the pipe that brings it orders.  Writing to that never blocks. */
int	thread_start(void *(*run)(void *), int pipe_ends[static 2]);

/* channel.c: lines to and from the supervisor, and the console. */

int	channel_open(void);
/* A pipe that the supervisor does not inherit. */
int	private_pipe(int ends[static 2]);
/* In the supervisor's process, before exec. */
void	channel_inherit(void);
int	channel_fd(void);
/* Calls the handler for each whole line that has come. */
void	channel_read(void (*handler)(char *line));
void	tell(const char *format, ...) PRINTF_LIKE(1);
void	say(const char *format, ...) PRINTF_LIKE(1);
/* A fault of the hardware: for the console, the event log and the status. */
void	warn_loudly(const char *part, const char *format, ...) PRINTF_LIKE(2);

/* relay.c: the bypass driver's thread. */

enum relay_order {
	RELAY_IDLE, RELAY_OPEN, RELAY_FAIL_OPEN, RELAY_FAIL_CLOSED,
	RELAY_BYPASS, RELAY_INLINE, RELAY_PAT,
};
#define	RELAY_EXPIRED	1

struct relay_report {
	int	result;		/* 0, -1, or from a pat RELAY_EXPIRED. */
	int	error;
	int64_t	duration;
};

int	relay_start(const char *driver);
void	relay_send(enum relay_order order);
/* Readable when a report waits.  -1 when there is no relay. */
int	relay_fd(void);
bool	relay_receive(struct relay_report *report);

/* link.c: the link's state. */

/* Heads for the link's safe state: bypassed, or blocked. */
void	link_open(void);
bool	link_is_inline(void);
/* Call only while the application is healthy. */
void	link_sustain(void);
void	link_leave(const char *reason);
/* Call at each turn, with whether relay_fd() is readable. */
void	link_attend(bool readable);
/* The relay has moved as it should, or has failed to. */
bool	link_is_settled(void);
/* Waits for that.  Only for the end of a boot. */
void	link_settle(void);
bool	link_relay_is_busy(void);

/* ports.c: the tapped ports' thread. */

/* Makes the ports silent, and starts reporting them to the supervisor. */
int	ports_open(void);
void	ports_switch(const char *name, bool up);

/* entropy.c */

/* Seeds the kernel from the card, and leaves a new seed.  It can block. */
void	entropy_renew(void);

/* heartbeat.c: the application's processes. */

int	heartbeat_open(void);
/* Fills in one entry for each instance, and returns how many. */
int	heartbeat_watch(struct pollfd *fds);
/* Reads what poll(2) found, and leaves the link if an instance has failed. */
void	heartbeat_check(const struct pollfd *fds);
/* How long until the next instance counts as hung, up to MAX_SLEEP. */
int	heartbeat_patience(void);
/* True once for each time that every instance has beaten anew. */
bool	heartbeat_take_round(void);
void	heartbeat_started(int instance, pid_t pid);

/* reset.c: the watchdog, and the ways in which a boot ends. */

void	reset_open(void);
/* Gives the application the boot allowance to start in. */
void	reset_allow_start(void);
/* Call only while the application is healthy. */
void	reset_postpone(void);
bool	reset_start_is_overdue(void);
_Noreturn void reset_by_software(const char *cause, const char *detail);
_Noreturn void reset_by_watchdog(const char *cause, const char *detail);

#endif
