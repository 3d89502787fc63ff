/*
 * What differs between the operating systems.  The folders freebsd/ and linux/
 * each implement all of it.  Unless noted, a function returns 0, or -1 with
 * errno set.  Times are in milliseconds.
 */
#ifndef SYSTEM_H
#define	SYSTEM_H

#include <sys/types.h>

#include <netinet/in.h>

#include <stdbool.h>
#include <stdint.h>

/* system.c */

/* Limits of the file systems in RAM.  /run holds the bundled application. */
#define	RUN_SIZE	"40m"
#define	TMP_SIZE	"32m"

/* Mounts /tmp and /run, and makes a panic reboot.  Exits unless it is init. */
int	system_start(void);
/* Keeps this process in memory, and the calling thread ahead of all others. */
void	system_favour_self(void);
void	system_favour_thread(bool favoured);
/* Gives a child of init normal priority, and spares it when memory runs out. */
void	system_protect_self(void);
/* Makes a child of the supervisor the first to go when memory runs out. */
void	system_expose(pid_t pid);
/* The running slot: 'a' or 'b'. */
char	system_slot(void);
off_t	system_medium_size(int fd);
/* Gets what was written to a disk out of the drive's own cache too. */
int	system_flush(int fd);
/* Makes the kernel's random generator ready, with a secret seed. */
int	system_add_entropy(const void *seed, size_t size);
/* "panic" or "watchdog" if the last reset left a trace of one, else NULL. */
const char *system_reset_trace(void);
int	system_mount_data(const char *device, const char *directory);
/* Ends all processes, leaves the data partition clean and reboots. */
_Noreturn void system_reboot(const char *data_directory);

/* watchdog.c */

enum watchdog_kind { WATCHDOG_NONE, WATCHDOG_SOFTWARE, WATCHDOG_HARDWARE };
enum rounding { ROUND_DOWN, ROUND_UP };

/* Takes the hardware of any driver in a list of words, else the kernel's timer. */
enum watchdog_kind watchdog_open(const char *drivers);
/* Sets the nearest time that the device can count, and starts it afresh. */
int	watchdog_arm(int timeout, enum rounding rounding);
int	watchdog_pat(void);

/* ports.c */

struct port_state {
	bool		carrier;
	int		speed;		/* Mbit/s, or 0 when unknown. */
	/* The adapter's own counts of frames. */
	uint64_t	arrived;
	uint64_t	missed;		/* Found no room. */
	uint64_t	receive_errors;
	uint64_t	send_dropped;
	uint64_t	send_errors;
	uint64_t	departed;
};

/* Whether it sends PAUSE frames.  An adapter that has none succeeds. */
int	port_set_pause(const char *interface, bool send);
int	port_read_state(const char *interface, struct port_state *state);
/* Down stops the adapter, and takes the neighbour's carrier if it can. */
int	port_switch(const char *interface, bool up);

/* network.c */

struct address {
	int	family;
	union {
		struct in_addr	v4;
		struct in6_addr	v6;
	};
};

/* Stops forwarding, and makes each interface answer only for its own address. */
int	network_start(void);
/* Keeps the kernel's stack from sending anything on a tapped port. */
int	network_silence(const char *interface);
/* Also brings the interface up. */
int	network_add_address(const char *interface, const struct address *address,
	    int prefix);
int	network_add_gateway(const char *interface, const struct address *gateway);

#endif
