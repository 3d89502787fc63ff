export { BadInput, Failure } from '../../apps/lib/config/errors.ts';
