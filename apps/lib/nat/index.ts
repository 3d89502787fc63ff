/** Translation of IPv4 addresses and ports. docs/applications/nat.md is the guide. */
export { Balancer, type Server, type Service } from './balancer.ts';
export { Napt, type NaptSettings } from './napt.ts';
export { type Policy, type Translation, Translator, type TranslatorSettings } from './translator.ts';
export type { Tuple } from './tuple.ts';
