/*
 * What a driver with native rings expects of netmap(4).  The toolchain lacks
 * sys/dev/netmap/netmap_kern.h, so these are the leading members of its
 * structures in FreeBSD 15.  Members that the module does not use are unnamed.
 * native.c checks the layout against the running kernel before it relies on it.
 */
#ifndef _NETTAP_NETMAP_DRIVER_H_
#define	_NETTAP_NETMAP_DRIVER_H_

#include <sys/_task.h>
#include <sys/callout.h>
#include <sys/selinfo.h>

#include <net/netmap.h>

#define	UNUSED_NAME(line)	__CONCAT(unused, line)
#define	UNUSED			UNUSED_NAME(__LINE__)

struct nm_selinfo {
	struct selinfo	UNUSED;
	void		*UNUSED;
	struct task	UNUSED;
	struct mtx	UNUSED;
	char		UNUSED[32];
	int		UNUSED;
};

struct netmap_kring {
	struct netmap_ring *ring;
	uint32_t	nr_hwcur;	/* The driver has slots up to here, */
	uint32_t	nr_hwtail;	/* and has finished those up to here. */
	uint32_t	rhead;		/* The next sync gives it these. */
	uint32_t	UNUSED[2];
	uint32_t	nr_kflags;
#define	NKR_NOINTR	0x10		/* Only vtnet heeds it. */
	uint32_t	UNUSED;
	uint32_t	nr_pending_mode;
#define	NKR_NETMAP_OFF	0
#define	NKR_NETMAP_ON	1
	uint32_t	nkr_num_slots;
	uint32_t	UNUSED[2];
	uint64_t	UNUSED;
	struct nm_selinfo UNUSED;
	/* A driver that stops sets nkr_stopped, and then waits for q_lock. */
	struct mtx	q_lock;
	int		UNUSED;
	struct netmap_adapter *na;
	void		*UNUSED[3];
	uint32_t	UNUSED[2];
	volatile int	nkr_stopped;
	void		*UNUSED[2];
	struct mtx	UNUSED;
	struct callout	UNUSED;
	void		*UNUSED[2];
	int		UNUSED;
	struct mtx	UNUSED;
	uint32_t	UNUSED;
	uint32_t	ring_id;
	int		UNUSED;
	char		UNUSED[64];
	int		(*nm_sync)(struct netmap_kring *, int flags);
#define	NAF_FORCE_READ		1
#define	NAF_FORCE_RECLAIM	2
	int		(*nm_notify)(struct netmap_kring *, int flags);
#define	NM_IRQ_COMPLETED	(-1)
	void		*UNUSED;
	uint32_t	UNUSED;
	uint64_t	offset_mask;
	uint64_t	offset_max;
	uint64_t	UNUSED[3];
	void		*nm_bufcfg;
	void		*save_notify;
};

struct lut_entry {
	void		*vaddr;
	vm_paddr_t	paddr;
};

/* Where each buffer is. */
struct netmap_lut {
	struct lut_entry *lut, *plut;
	uint32_t	objtotal;
	uint32_t	objsize;
};

struct netmap_adapter {
	uint32_t	magic;		/* This, exclusive-or its address. */
#define	NETMAP_MAGIC	0x52697a7a
	uint32_t	na_flags;
#define	NAF_NATIVE	(1u << 4)
#define	NAF_MOREFRAG	(1u << 9)
#define	NAF_OFFSETS	(1u << 10)
#define	NAF_BUSY	(1u << 31)	/* The kernel has it, and no process may. */
	int		active_fds;
	u_int		num_rx_rings;
	u_int		num_tx_rings;
	u_int		UNUSED[2];
	u_int		num_tx_desc;
	u_int		num_rx_desc;
	struct netmap_kring **tx_rings;
	struct netmap_kring **rx_rings;
	void		*UNUSED;
	struct nm_selinfo UNUSED[2];
	int		UNUSED[2];
	void		*UNUSED[3];
	if_t		ifp;
	void		*UNUSED;
	int		(*nm_register)(struct netmap_adapter *, int on);
	void		*UNUSED;
	int		(*nm_txsync)(struct netmap_kring *, int flags);
	int		(*nm_rxsync)(struct netmap_kring *, int flags);
	void		*UNUSED[3];
	int		(*nm_krings_create)(struct netmap_adapter *);
	void		(*nm_krings_delete)(struct netmap_adapter *);
	void		*UNUSED[4];
	int		UNUSED;
	void		*UNUSED[2];
	struct netmap_lut na_lut;
	void		*na_private;
	void		*UNUSED;
	int		UNUSED[3];
	unsigned	rx_buf_maxsize;	/* The most it writes into one slot. */
	char		name[NETMAP_REQ_IFNAMSIZ];
};

#undef UNUSED

extern struct sx netmap_global_lock;

void	netmap_adapter_get(struct netmap_adapter *);
int	netmap_adapter_put(struct netmap_adapter *);
int	netmap_update_config(struct netmap_adapter *);
void	netmap_set_all_rings(struct netmap_adapter *, int stopped);
#define	NM_KR_LOCKED	3
void	netmap_make_zombie(if_t);

#endif /* !_NETTAP_NETMAP_DRIVER_H_ */
