import type { Board } from '../../../boards/board.ts';
import type { Base } from './base.ts';
import freebsd from './freebsd/freebsd.ts';
import linux from './linux/linux.ts';

export const BASES: Record<Board['os'], Base> = { freebsd, linux };
