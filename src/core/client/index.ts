export { connect } from './connect.js';
export { stayConnected } from './stay-connected.js';
export type { BackOffOptions } from './back-off.js';
export type { Client, ClientEvent, ClientOptions, ClientState } from './client.js';
export type { ConnectOptions } from './connect-options.js';
