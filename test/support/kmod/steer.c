/*
 * steer INSTANCES MTU reads frames in hexadecimal, one to a line.  For each it
 * prints the instance that gets it, and whether it fits.
 */
#include <stdio.h>
#include <stdlib.h>

#include "frame.h"

static int
digit(char c)
{
	return (c <= '9' ? c - '0' : c - 'a' + 10);
}

int
main(int argc, char **argv)
{
	static char line[20000];

	while (argc == 3 && fgets(line, sizeof(line), stdin) != NULL) {
		/* Of the exact size, so that the sanitizer sees a read past it. */
		unsigned length = strlen(line) / 2;
		uint8_t *frame = malloc(length);

		for (unsigned at = 0; at < length; at++)
			frame[at] = digit(line[2 * at]) << 4 | digit(line[2 * at + 1]);
		printf("[%u,%d]\n", nt_frame_instance(frame, length, atoi(argv[1])),
		    nt_frame_fits(frame, length, atoi(argv[2])));
		free(frame);
	}
	return (0);
}
