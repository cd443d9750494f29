// On Node 20, tsx does not reach into threads by itself. Compiled code needs no such file.
import { register } from 'tsx/esm/api';

register();
export default (await import('./primes.ts')).default;
