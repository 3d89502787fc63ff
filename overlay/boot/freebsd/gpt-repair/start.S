/*
 * pmbr loads the boot partition at 0:7c00 and jumps there, with the drive in
 * %dl.  The build has put a jump to `start` over gptboot's first bytes, and
 * those bytes into `displaced`.
 */
	.code16
	.section .start, "ax"

displaced:
	.space	DISPLACED

	.globl	start
start:	cli
	movw	%cs, %ax
	movw	%ax, %ds
	movw	%ax, %es
	movw	%ax, %ss
	movl	$0xfff0, %esp
	sti
	movb	%dl, drive
	calll	repair_tables

	xorw	%ax, %ax
	movw	%ax, %es
	movw	$displaced, %si
	movw	$0x7c00, %di
	movw	$DISPLACED, %cx
	rep movsb
	movb	drive, %dl
	cli
	movw	%ax, %ds
	movw	%ax, %ss
	movw	$0x7c00, %sp
	sti
	ljmp	$0, $0x7c00

/* bool bios(uint32_t function, void *packet).  A BIOS may spoil any register. */
	.globl	bios
bios:	pushal
	pushw	%ds
	pushw	%es
	movw	40(%esp), %ax
	movw	44(%esp), %si
	movb	drive, %dl
	int	$0x13
	popw	%es
	popw	%ds
	popal
	cld
	setnc	%al
	movzbl	%al, %eax
	retl

drive:	.byte	0
