/** ESP with configured keys. docs/applications/ipsec.md is the guide. */
export { Ipsec } from './ipsec.ts';
export type { IpsecSettings } from './settings.ts';
