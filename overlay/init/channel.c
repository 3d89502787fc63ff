/*
 * Lines between init and the supervisor, which overlay/supervisor/init.ts
 * lists.  No write blocks: a line that finds no room is dropped.
 */
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "init.h"
#include "settings.h"

/* The supervisor's descriptors. */
#define	FROM_INIT_FD	3
#define	TO_INIT_FD	4

static int down[2] = { -1, -1 };
static int up[2] = { -1, -1 };
static int console = -1;

/* Moves a descriptor clear of those that the supervisor inherits. */
static int
set_aside(int fd)
{
	int moved = fcntl(fd, F_DUPFD_CLOEXEC, TO_INIT_FD + 1);

	close(fd);
	return (moved);
}

int
private_pipe(int ends[static 2])
{
	if (pipe(ends) != 0)
		return (-1);
	ends[0] = set_aside(ends[0]);
	ends[1] = set_aside(ends[1]);
	return (0);
}

int
channel_open(void)
{
	int fd;

	/* FreeBSD starts init with no descriptors at all. */
	do
		fd = open("/dev/null", O_RDWR);
	while (fd >= 0 && fd <= STDERR_FILENO);
	close(fd);
	console = set_aside(open(setting("console"),
	    O_WRONLY | O_APPEND | O_NOCTTY | O_NONBLOCK));

	if (private_pipe(down) != 0 || private_pipe(up) != 0)
		return (-1);
	return (fcntl(down[1], F_SETFL, O_NONBLOCK));
}

void
channel_inherit(void)
{
	int fd = open(setting("console"),
	    O_WRONLY | O_APPEND | O_NOCTTY | O_CLOEXEC);

	dup2(fd, STDOUT_FILENO);
	dup2(fd, STDERR_FILENO);
	dup2(down[0], FROM_INIT_FD);
	dup2(up[1], TO_INIT_FD);
}

int
channel_fd(void)
{
	return (up[0]);
}

void
channel_read(void (*handler)(char *line))
{
	static char line[MAX_LINE];
	static size_t length;
	char data[MAX_LINE];
	ssize_t count = read(up[0], data, sizeof(data));

	for (ssize_t at = 0; at < count; at++) {
		if (data[at] == '\n') {
			line[length] = '\0';
			length = 0;
			handler(line);
		} else if (length < sizeof(line) - 1)
			line[length++] = data[at];
	}
}

static void
write_line(int fd, const char *prefix, const char *format, va_list arguments)
{
	char text[MAX_LINE], line[MAX_LINE + 64];
	int length;

	vsnprintf(text, sizeof(text), format, arguments);
	length = snprintf(line, sizeof(line), "%s%s\n", prefix, text);
	(void)!write(fd, line, length);
}

void
tell(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	write_line(down[1], "", format, arguments);
	va_end(arguments);
}

void
say(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	write_line(console, "nettap: ", format, arguments);
	va_end(arguments);
}

void
warn_loudly(const char *part, const char *format, ...)
{
	char text[MAX_LINE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	say("*** WARNING *** %s", text);
	tell("problem %s %s", part, text);
}
