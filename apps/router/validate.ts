export { planIp as default } from '../lib/ip/settings.ts';
