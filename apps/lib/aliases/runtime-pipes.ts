export * from '../runtime/pipes.ts';
export { HeartbeatWriter as Heart } from '../runtime/pipes.ts';
