export { acceptorMachine, type AcceptorContext, type AcceptorMachineEvent } from './acceptor.js';
export { clientMachine, type ClientMachineEvent } from './client.js';
export {
  connectionMachine,
  type ConnectionContext,
  type ConnectionMachineEvent,
  type HandshakeStep,
} from './connection.js';
export { oneshotMachine, type OneshotMachineEvent } from './oneshot.js';
export { supervisorMachine, type SupervisorMachineEvent } from './supervisor.js';
export { workMachine, type WorkMachineEvent } from './work.js';
