#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "files.h"

int
file_put(const char *value, const char *path_format, ...)
{
	char path[PATH_MAX];
	va_list arguments;
	ssize_t written;
	int fd;

	va_start(arguments, path_format);
	vsnprintf(path, sizeof(path), path_format, arguments);
	va_end(arguments);
	if ((fd = open(path, O_WRONLY | O_CLOEXEC)) < 0)
		return (-1);
	written = write(fd, value, strlen(value));
	close(fd);
	return (written < 0 ? -1 : 0);
}

const char *
file_get(const char *path)
{
	static _Thread_local char text[4096];
	ssize_t length;
	int fd;

	if ((fd = open(path, O_RDONLY | O_CLOEXEC)) < 0)
		return ("");
	length = read(fd, text, sizeof(text) - 1);
	close(fd);
	text[length > 0 ? length : 0] = '\0';
	return (text);
}
