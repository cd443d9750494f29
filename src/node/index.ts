export { toSocket, type ToSocketOptions } from './socket/to-socket.js';
