export * from '../ipsec/sequence.ts';
export { SequenceFile as Mark } from '../ipsec/sequence.ts';
