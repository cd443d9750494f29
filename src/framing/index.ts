export { delimited } from './delimited.js';
export { jsonLines } from './json-lines.js';
export { lengthPrefixed } from './length-prefixed.js';
export { lines } from './lines.js';
export type { Codec, Decoder, Frame } from './codec.js';
export type { DelimitedOptions } from './delimited.js';
export type { JsonLinesOptions } from './json-lines.js';
export type { LengthPrefixedOptions } from './length-prefixed.js';
export type { LinesOptions } from './lines.js';
