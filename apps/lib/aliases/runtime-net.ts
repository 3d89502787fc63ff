export type { RuntimeEnvironment as Surroundings } from '../runtime/net.ts';
export * from '../runtime/net.ts';
