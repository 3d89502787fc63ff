/* A flat image that starts at offset 0 of its segment. */
ENTRY(start)
SECTIONS {
	.all 0 : { *(.start) *(.text*) *(.rodata*) *(.data*) *(.bss*) }
	/DISCARD/ : { *(.comment) *(.note*) *(.eh_frame) }
}
