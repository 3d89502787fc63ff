/* Stands for a boot that never reaches init. */
#include <unistd.h>

int
main(void)
{
	for (;;)
		pause();
}
