/*
 * Restores a damaged copy of the partition table from the other, before
 * gptboot starts.  UEFI firmware does this itself, and a BIOS does not.
 *
 * A power cut during a change of the boot flags leaves one copy damaged, or
 * two whole ones that differ.  gptboot copes, and the loader after it does not.
 * ptable_gptread() in stand/common/part.c prefers the backup unless it equals
 * the primary, and then takes the disk to be two sectors long: files open only
 * while the table is still in the block cache.  It also uses a backup's entries
 * after they have failed their check.  So the two copies must be equal, and the
 * backup follows the primary.
 *
 * A BIOS cannot flush a drive's cache, so a cut may keep any of gptboot's four
 * writes and leave neither copy whole.  The primary's entries are then still
 * borne out, by the backup's entries or by its header.
 *
 * This runs in real mode, in one segment.  When in doubt it writes nothing.
 */
#include <stdbool.h>
#include <stdint.h>

#define	SECTOR		512
#define	PRIMARY		1
#define	ENTRY_SECTORS	32
#define	HEADER_SIZE	92

/* Functions of int 13h, from the Enhanced Disk Drive specification. */
#define	EDD_READ	0x4200
#define	EDD_WRITE	0x4300
#define	EDD_PARAMETERS	0x4800

/* UEFI specification, chapter 5.  No card has more than 2^32 sectors. */
union header {
	struct {
		uint32_t	signature[2], revision, size, crc, reserved;
		uint32_t	self, self_high, other, other_high;
		uint32_t	usable[4], disk_id[4];
		uint32_t	entries, entries_high;
		uint32_t	entry_count, entry_size, entries_crc;
	};
	uint8_t		bytes[SECTOR];
};

/* start.S */
bool	bios(uint32_t function, void *packet);
void	repair_tables(void);

/* Aligned, so that no transfer crosses a 64 KiB boundary. */
static _Alignas(SECTOR) union header primary, backup;
static _Alignas(SECTOR) uint8_t wanted[SECTOR], present[SECTOR];

static bool
transfer(uint32_t function, uint32_t sector, void *buffer)
{
	struct {
		uint16_t	size, count, offset, segment;
		uint32_t	sector, sector_high;
	} packet = { sizeof(packet), 1, (uintptr_t)buffer, SEGMENT, sector, 0 };

	return (bios(function, &packet));
}

/* 0 when the BIOS does not tell. */
static uint32_t
last_sector(void)
{
	static struct {
		uint16_t	size, flags;
		uint32_t	geometry[3], sectors, sectors_high, rest[2];
	} drive = { .size = 26 };

	if (!bios(EDD_PARAMETERS, &drive) || drive.sectors == 0 ||
	    drive.sectors_high != 0)
		return (0);
	return (drive.sectors - 1);
}

static uint32_t
crc32(uint32_t crc, const uint8_t *bytes, unsigned count)
{
	crc = ~crc;
	while (count-- > 0) {
		crc ^= *bytes++;
		for (unsigned bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
	}
	return (~crc);
}

static void
seal(union header *header)
{
	header->crc = 0;
	header->crc = crc32(0, header->bytes, HEADER_SIZE);
}

/* Gives whether the header is sound, and then the checksum of its entries. */
static bool
read_copy(uint32_t sector, union header *header, uint32_t *entries_crc)
{
	uint32_t crc;

	if (sector == 0 || !transfer(EDD_READ, sector, header))
		return (false);
	crc = header->crc;
	seal(header);
	if (header->crc != crc || header->self != sector ||
	    header->entry_count * header->entry_size != ENTRY_SECTORS * SECTOR)
		return (false);
	crc = 0;
	for (unsigned at = 0; at < ENTRY_SECTORS; at++) {
		if (!transfer(EDD_READ, header->entries + at, wanted))
			return (false);
		crc = crc32(crc, wanted, SECTOR);
	}
	*entries_crc = crc;
	return (true);
}

/* A sector that is right is left alone, so that a second cut cannot tear it. */
static bool
put(uint32_t sector, uint8_t *bytes)
{
	bool same = transfer(EDD_READ, sector, present);

	for (unsigned at = 0; same && at < SECTOR; at++)
		same = present[at] == bytes[at];
	return (same || transfer(EDD_WRITE, sector, bytes));
}

/* Makes the other copy from a whole one, whose header is used up. */
static void
restore_from(union header *header)
{
	uint32_t from = header->entries, sector = header->other;

	header->other = header->self;
	header->self = sector;
	header->entries = sector == PRIMARY ? PRIMARY + 1 :
	    sector - ENTRY_SECTORS;
	seal(header);
	for (unsigned at = 0; at < ENTRY_SECTORS; at++) {
		if (!transfer(EDD_READ, from + at, wanted) ||
		    !put(header->entries + at, wanted))
			return;
	}
	put(sector, header->bytes);
}

void
repair_tables(void)
{
	uint32_t last = last_sector(), ours, theirs;
	bool sound = read_copy(PRIMARY, &primary, &ours);

	if (sound && ours == primary.entries_crc) {
		if (primary.other <= last &&
		    (!read_copy(primary.other, &backup, &theirs) ||
		    theirs != ours || backup.entries_crc != ours))
			restore_from(&primary);
		return;
	}
	if (!read_copy(last, &backup, &theirs) || backup.other != PRIMARY)
		return;
	if (theirs == backup.entries_crc) {
		restore_from(&backup);
	} else if (sound && primary.other == last &&
	    (ours == theirs || ours == backup.entries_crc)) {
		primary.entries_crc = ours;
		seal(&primary);
		if (put(PRIMARY, primary.bytes))
			restore_from(&primary);
	}
}
