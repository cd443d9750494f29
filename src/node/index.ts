export { toSocket, type ToSocketOptions } from './socket/to-socket.js';
export { acceptorOf, adopt } from './adopt/adopt.js';
export type { AdoptOptions } from './adopt/adopt-options.js';
