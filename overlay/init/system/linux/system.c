#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/reboot.h>

#include <linux/random.h>

#include <fcntl.h>
#include <glob.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "files.h"
#include "unix.h"

#define	MEMORY_FLAGS	(MS_NOSUID | MS_NODEV)
#define	PRIORITY	50
/* WDIOF_CARDRESET of linux/watchdog.h. */
#define	CARD_RESET	0x20
#define	PSTORE		"/sys/fs/pstore"

int
system_start(void)
{
	insist_on_being_init();
	setsid();
	/* Ctrl-Alt-Del then sends SIGINT, and the link goes to bypass first. */
	reboot(RB_DISABLE_CAD);
	file_put("1", "/proc/sys/kernel/panic");
	file_put("1", "/proc/sys/kernel/panic_on_oops");
	if (mount("tmpfs", "/run", "tmpfs", MEMORY_FLAGS,
	    "mode=755,size=" RUN_SIZE) != 0)
		return (-1);
	return (mount("tmpfs", "/tmp", "tmpfs", MEMORY_FLAGS,
	    "mode=1777,size=" TMP_SIZE));
}

void
system_favour_thread(bool favoured)
{
	struct sched_param priority = { favoured ? PRIORITY : 0 };

	sched_setscheduler(0, favoured ? SCHED_FIFO : SCHED_OTHER, &priority);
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
	file_put("-1000", "/proc/self/oom_score_adj");
}

void
system_expose(pid_t pid)
{
	file_put("500", "/proc/%d/oom_score_adj", pid);
}

char
system_slot(void)
{
	return (strstr(file_get("/proc/cmdline"), "nettap.slot=b") ? 'b' : 'a');
}

off_t
system_medium_size(int fd)
{
	return (lseek(fd, 0, SEEK_END));
}

int
system_flush(int fd)
{
	return (fsync(fd));
}

int
system_add_entropy(const void *seed, size_t size)
{
	struct rand_pool_info *pool = alloca(sizeof(*pool) + size);
	int fd, result;

	if ((fd = open("/dev/random", O_WRONLY)) < 0)
		return (-1);
	pool->entropy_count = 8 * size;
	pool->buf_size = size;
	memcpy(pool->buf, seed, size);
	result = ioctl(fd, RNDADDENTROPY, pool);
	/* A generator that was ready already would take the seed only later. */
	ioctl(fd, RNDRESEEDCRNG);
	close(fd);
	return (result);
}

/* A panic leaves its log in pstore where the firmware offers room for it. */
static bool
take_panic_records(void)
{
	glob_t records;

	if (mount("pstore", PSTORE, "pstore", MEMORY_FLAGS, NULL) != 0 ||
	    glob(PSTORE "/dmesg-*", 0, NULL, &records) != 0)
		return (false);
	for (size_t i = 0; i < records.gl_pathc; i++)
		unlink(records.gl_pathv[i]);
	globfree(&records);
	return (true);
}

const char *
system_reset_trace(void)
{
	const char *trace = NULL;
	glob_t files;

	if (take_panic_records())
		return ("panic");
	if (glob("/sys/class/watchdog/*/bootstatus", 0, NULL, &files) != 0)
		return (NULL);
	for (size_t i = 0; i < files.gl_pathc; i++)
		if ((atoi(file_get(files.gl_pathv[i])) & CARD_RESET) != 0)
			trace = "watchdog";
	globfree(&files);
	return (trace);
}

int
system_mount_data(const char *device, const char *directory)
{
	return (mount(device, directory, "ext4",
	    MS_NOATIME | MS_NOSUID | MS_NODEV | MS_NOEXEC, "errors=remount-ro"));
}

void
system_reboot(const char *data_directory)
{
	end_all_processes();
	umount(data_directory);
	sync();
	reboot(RB_AUTOBOOT);
	/* The kernel panics when init exits, which also reboots. */
	_exit(EXIT_FAILURE);
}
