/** KVM or emulation. /dev/kvm can exist and still fail to boot a guest, as in some nested virtual machines. */
import { accessSync, constants, readFileSync, writeFileSync } from 'node:fs';
import { BadInput } from '../../core/errors.ts';
import { cachePath } from '../../core/paths.ts';

export type Accelerator = 'kvm' | 'tcg';

/** Holds the id of the host's boot in which KVM failed, so the finding lapses when the host reboots. */
const findingPath = (): string => cachePath('kvm-failed');
const hostBoot = (): string => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8');

function succeeds(action: () => unknown): boolean {
  try {
    return action() !== false;
  } catch {
    return false;
  }
}

/** In the order to try them. NETTAP_ACCEL names the only one. */
export function accelerators(): Accelerator[] {
  const chosen = process.env.NETTAP_ACCEL;
  if (chosen === 'kvm' || chosen === 'tcg') return [chosen];
  if (chosen) throw new BadInput(`NETTAP_ACCEL is "${chosen}". It must be kvm or tcg.`);
  const offered = succeeds(() => accessSync('/dev/kvm', constants.R_OK | constants.W_OK));
  const failed = succeeds(() => readFileSync(findingPath(), 'utf8') === hostBoot());
  return offered && !failed ? ['kvm', 'tcg'] : ['tcg'];
}

/** Call when emulation has booted an image that KVM did not. Later runs then skip the trial. */
export function rememberKvmFailure(): void {
  succeeds(() => writeFileSync(findingPath(), hostBoot()));
}
