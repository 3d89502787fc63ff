#include <sys/param.h>
#include <sys/disk.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/procctl.h>
#include <sys/reboot.h>
#include <sys/rtprio.h>
#include <sys/sysctl.h>
#include <sys/uio.h>

#include <fcntl.h>
#include <kenv.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "hardware.h"
#include "unix.h"

#define	MAX_MOUNT_WORDS	12
/*
 * Each write to random(4) gives 8 bytes to 4 of Fortuna's 32 pools in turn, and
 * it reseeds once the first pool has 64 (sys/dev/random/randomdev.c, fortuna.c).
 */
#define	SEED_WRITES	128
/* From sys/kern/subr_prf.c, sys/kern/kern_shutdown.c and sys/dev/ichwd. */
#define	BOOT_TAG	"---<<BOOT>>---"
#define	PANIC_TEXT	"panic: "
#define	SOFT_TIMER_TEXT	"WD_SOFT_PANIC"
#define	ICHWD_TEXT	"resuming after hardware watchdog timeout"
#define	AMDSBWD_TEXT	"Previous Reset was caused by Watchdog"

/* The words are the names and values of nmount(2)'s options, then NULL. */
static int
mount_with(const char *const words[], int flags)
{
	struct iovec options[MAX_MOUNT_WORDS];
	int count;

	for (count = 0; words[count] != NULL; count++) {
		options[count].iov_base = __DECONST(char *, words[count]);
		options[count].iov_len = strlen(words[count]) + 1;
	}
	return (nmount(options, count, flags));
}

static int
mount_memory(const char *directory, const char *size, const char *mode)
{
	const char *const words[] = { "fstype", "tmpfs", "from", "tmpfs",
	    "fspath", directory, "size", size, "mode", mode, NULL };

	return (mount_with(words, MNT_NOSUID));
}

int
system_start(void)
{
	insist_on_being_init();
	setsid();
	sysctl_write("kern.panic_reboot_wait_time", 0);
	sysctl_write("debug.debugger_on_panic", 0);
	/* With no swap, waiting for memory to come free only drags a fault out. */
	sysctl_write("vm.pfault_oom_wait", 1);
	/*
	 * Frames wait while any other thread has the core.  So turns last 16 ms
	 * in place of 94, and a process that mostly sleeps, as the supervisor
	 * does, earns no right to finish first.
	 */
	sysctl_write("kern.sched.ule.slice", 2);
	sysctl_write("kern.sched.ule.interact", 0);
	if (mount_memory("/run", RUN_SIZE, "755") != 0)
		return (-1);
	return (mount_memory("/tmp", TMP_SIZE, "1777"));
}

void
system_favour_thread(bool favoured)
{
	struct rtprio priority = {
		favoured ? RTP_PRIO_REALTIME : RTP_PRIO_NORMAL, RTP_PRIO_MIN
	};

	rtprio_thread(RTP_SET, 0, &priority);
}

void
system_favour_self(void)
{
	system_favour_thread(true);
	mlockall(MCL_CURRENT);
}

void
system_protect_self(void)
{
	int flags = PPROT_SET;

	procctl(P_PID, getpid(), PROC_SPROTECT, &flags);
}

void
system_expose(pid_t pid __unused)
{
	/* Children do not inherit the protection. */
}

char
system_slot(void)
{
	char slot[KENV_MVALLEN + 1] = "";

	kenv(KENV_GET, "nettap.slot", slot, sizeof(slot));
	return (slot[0] == 'b' ? 'b' : 'a');
}

off_t
system_medium_size(int fd)
{
	off_t size;

	return (ioctl(fd, DIOCGMEDIASIZE, &size) == 0 ? size : -1);
}

int
system_flush(int fd)
{
	return (ioctl(fd, DIOCGFLUSH));
}

int
system_add_entropy(const void *seed, size_t size)
{
	int fd, left = SEED_WRITES;

	if ((fd = open("/dev/random", O_WRONLY)) < 0)
		return (-1);
	while (left > 0 && write(fd, seed, size) > 0)
		left--;
	close(fd);
	return (left == 0 ? 0 : -1);
}

/* Cuts the last boot's messages off the log, and returns them. */
static const char *
take_last_boot(char *log)
{
	char *last = NULL;

	for (char *tag = log; (tag = strstr(tag, BOOT_TAG)) != NULL; tag++)
		last = tag;
	if (last == NULL)
		return (log);
	*last = '\0';
	return (last + 1);
}

static const char *
trace_in(char *log)
{
	const char *current = take_last_boot(log);
	const char *previous = current == log ? "" : take_last_boot(log);

	if (strstr(previous, SOFT_TIMER_TEXT) != NULL)
		return ("watchdog");
	if (strstr(previous, PANIC_TEXT) != NULL)
		return ("panic");
	if (strstr(current, ICHWD_TEXT) != NULL ||
	    strstr(current, AMDSBWD_TEXT) != NULL)
		return ("watchdog");
	return (NULL);
}

/* The kernel's log survives a reset where the firmware leaves memory alone. */
const char *
system_reset_trace(void)
{
	const char *trace = NULL;
	size_t size = 0;
	char *log;

	if (sysctlbyname("kern.msgbuf", NULL, &size, NULL, 0) != 0)
		return (NULL);
	/* It can grow between the two calls. */
	size += PAGE_SIZE;
	if ((log = calloc(1, size + 1)) == NULL)
		return (NULL);
	if (sysctlbyname("kern.msgbuf", log, &size, NULL, 0) == 0) {
		for (size_t at = 0; at < size; at++)
			if (log[at] == '\0')
				log[at] = '\n';
		trace = trace_in(log);
	}
	free(log);
	return (trace);
}

int
system_mount_data(const char *device, const char *directory)
{
	const char *const words[] = { "fstype", "ufs", "from", device,
	    "fspath", directory, NULL };

	return (mount_with(words, MNT_NOATIME | MNT_NOSUID | MNT_NOEXEC));
}

void
system_reboot(const char *data_directory)
{
	/*
	 * At real-time priority unmounting never ends: ffs_sync() wakes ahead
	 * of the thread that completes its write, finds the write pending, and
	 * writes again.
	 */
	system_favour_thread(false);
	end_all_processes();
	unmount(data_directory, MNT_FORCE);
	reboot(RB_AUTOBOOT);
	/* The kernel panics when init exits, which also reboots. */
	_exit(EXIT_FAILURE);
}
