import { readdirSync } from 'node:fs';

export function openDescriptors() {
  return readdirSync('/dev/fd').length;
}
