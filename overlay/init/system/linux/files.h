/* The small files of /proc and /sys. */
#ifndef FILES_H
#define	FILES_H

int	file_put(const char *value, const char *path_format, ...)
	    __attribute__((format(printf, 2, 3)));
/* The start of the file, or "".  It lasts until the thread's next call. */
const char *file_get(const char *path);

#endif
