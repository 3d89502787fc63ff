/*
 * The first program on Linux.  It loads the board's modules, arms the watchdog,
 * finds the disk by its partition labels, mounts the slot's root and starts
 * the real init.
 * If it exits, the kernel panics and resets, which is how a slot falls back.
 */

#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <linux/loop.h>
#include <linux/watchdog.h>

#include <err.h>
#include <fcntl.h>
#include <glob.h>
#include <libgen.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The root is the first member of the tar file that fills the slot. */
#define	ROOT_OFFSET	512
#define	PARTITIONS	6
#define	DISK_WAIT_MS	30000
#define	POLL_MS		20
#define	MAX_TEXT	4096
/* As in overlay/init/system/linux/watchdog.c. */
#define	WATCHDOG_FD	100

static void
mount_or_exit(const char *source, const char *target, const char *type,
    unsigned long flags)
{
	if (mount(source, target, type, flags, NULL) != 0)
		err(1, "cannot mount %s on %s", source, target);
}

/* A file that cannot be read gives an empty text. */
static void
read_text(const char *path, char text[static MAX_TEXT])
{
	int fd = open(path, O_RDONLY);
	ssize_t length = read(fd, text, MAX_TEXT - 1);

	close(fd);
	text[length < 0 ? 0 : length] = '\0';
}

/* Copies the word that follows the first `key' in a file. */
static bool
read_value(const char *path, const char *key, char value[static 64])
{
	char text[MAX_TEXT];
	const char *at;

	read_text(path, text);
	at = strstr(text, key);
	return (at != NULL && sscanf(at + strlen(key), "%63s", value) == 1);
}

/*
 * Gives the first watchdog the boot allowance, or as much of it as the device
 * can count.  Init inherits the descriptor.
 */
static void
arm_watchdog(void)
{
	static int device = -1;
	char allowance[64];
	int seconds;

	if (device >= 0 ||
	    !read_value("/proc/cmdline", "nettap.boot_timeout=", allowance) ||
	    (device = open("/dev/watchdog0", O_WRONLY)) < 0)
		return;
	dup2(device, WATCHDOG_FD);
	close(device);
	device = WATCHDOG_FD;
	for (seconds = atoi(allowance); seconds > 0; seconds = seconds * 3 / 4)
		if (ioctl(device, WDIOC_SETTIMEOUT, &seconds) == 0)
			return;
}

/* As modprobe does: MODULE.NAME=VALUE on the command line is a parameter. */
static void
gather_parameters(const char *module, char parameters[static MAX_TEXT])
{
	char line[MAX_TEXT], *rest = line, *word;
	size_t length = strlen(module);

	read_text("/proc/cmdline", line);
	parameters[0] = '\0';
	while ((word = strsep(&rest, " \n")) != NULL) {
		if (strncmp(word, module, length) != 0 || word[length] != '.')
			continue;
		strcat(parameters, word + length + 1);
		strcat(parameters, " ");
	}
}

/* The files are named NUMBER-MODULE, in the order of their dependencies. */
static void
load_modules(void)
{
	char parameters[MAX_TEXT];
	glob_t found;
	int fd;

	if (glob("/modules/*", 0, NULL, &found) != 0)
		return;
	for (size_t i = 0; i < found.gl_pathc; i++) {
		fd = open(found.gl_pathv[i], O_RDONLY);
		gather_parameters(strchr(found.gl_pathv[i], '-') + 1, parameters);
		if (syscall(SYS_finit_module, fd, parameters, 0) != 0)
			warn("%s", found.gl_pathv[i]);
		close(fd);
		/* Nothing else frees the memory of the initramfs. */
		unlink(found.gl_pathv[i]);
		arm_watchdog();
	}
	globfree(&found);
}

static void
link_device(const char *label, const char *device)
{
	char from[PATH_MAX], to[PATH_MAX];

	snprintf(from, sizeof(from), "/dev/gpt/%s", label);
	snprintf(to, sizeof(to), "/dev/%s", device);
	unlink(from);
	if (symlink(to, from) != 0)
		err(1, "%s", from);
}

/* Links the labelled partitions of a disk, and returns how many it has. */
static int
link_partitions(const char *disk)
{
	char pattern[PATH_MAX], label[64];
	glob_t found;
	int count;

	snprintf(pattern, sizeof(pattern), "/sys/block/%s/*/uevent", disk);
	if (glob(pattern, 0, NULL, &found) != 0)
		return (0);
	count = 0;
	for (size_t i = 0; i < found.gl_pathc; i++) {
		if (!read_value(found.gl_pathv[i], "PARTNAME=", label) ||
		    strncmp(label, "nettap-", strlen("nettap-")) != 0)
			continue;
		link_device(label, basename(dirname(found.gl_pathv[i])));
		count++;
	}
	globfree(&found);
	return (count);
}

static bool
find_disk(void)
{
	glob_t found;
	const char *disk;
	bool complete;

	if (glob("/sys/block/*", 0, NULL, &found) != 0)
		return (false);
	complete = false;
	for (size_t i = 0; i < found.gl_pathc && !complete; i++) {
		disk = basename(found.gl_pathv[i]);
		complete = link_partitions(disk) == PARTITIONS;
		if (complete)
			link_device("disk", disk);
	}
	globfree(&found);
	return (complete);
}

static void
mount_root(void)
{
	struct loop_config config = { .info = {
		.lo_offset = ROOT_OFFSET, .lo_flags = LO_FLAGS_READ_ONLY } };
	char path[PATH_MAX], slot[64];
	int loop, partition;

	if (!read_value("/proc/cmdline", "nettap.slot=", slot))
		errx(1, "the command line names no slot");
	snprintf(path, sizeof(path), "/dev/gpt/nettap-%s", slot);
	for (int waited = 0; !find_disk() ||
	    (partition = open(path, O_RDONLY)) < 0; waited += POLL_MS) {
		if (waited > DISK_WAIT_MS)
			errx(1, "no disk has the nettap partitions; "
			    "does the board list the disk's driver?");
		usleep(POLL_MS * 1000);
	}
	config.fd = partition;
	loop = open("/dev/loop0", O_RDONLY);
	if (ioctl(loop, LOOP_CONFIGURE, &config) != 0)
		err(1, "cannot attach %s", path);
	mount_or_exit("/dev/loop0", "/root", "squashfs", MS_RDONLY);
	close(loop);
	close(partition);
}

int
main(void)
{
	mount_or_exit("devtmpfs", "/dev", "devtmpfs", MS_NOSUID);
	mount_or_exit("proc", "/proc", "proc", MS_NOSUID | MS_NODEV);
	mount_or_exit("sysfs", "/sys", "sysfs", MS_NOSUID | MS_NODEV);
	mkdir("/dev/gpt", 0755);
	load_modules();
	mount_root();

	mount_or_exit("/dev", "/root/dev", NULL, MS_MOVE);
	mount_or_exit("/proc", "/root/proc", NULL, MS_MOVE);
	mount_or_exit("/sys", "/root/sys", NULL, MS_MOVE);
	if (chdir("/root") != 0)
		err(1, "/root");
	mount_or_exit(".", "/", NULL, MS_MOVE);
	if (chroot(".") != 0)
		err(1, "cannot enter the root");
	execl("/sbin/init", "init", (char *)NULL);
	err(1, "/sbin/init");
}
