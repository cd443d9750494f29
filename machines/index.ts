export { acceptorMachine, type AcceptorContext, type AcceptorMachineEvent } from './acceptor.js';
export { connectionMachine, type ConnectionContext, type ConnectionMachineEvent } from './connection.js';
export { oneshotMachine, type OneshotMachineEvent } from './oneshot.js';
