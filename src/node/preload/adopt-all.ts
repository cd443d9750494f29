import { Server } from 'node:net';
import { adopt, isAdopted } from '../adopt/adopt.js';
import { watchForSharing } from '../shared-sockets.js';
import { isOwnCall } from './own-listeners.js';
import { Viewer, warn } from './viewer.js';

/** Registered, so that two preloads do the work once. */
const ADOPTER = Symbol.for('lastword.adopter');

type Adopter = (server: object) => void;
type Listen = (this: Server, ...args: unknown[]) => Server;

/** Adopts each server when it is first told to listen. Returns how to adopt one that listens already. */
export function adoptAll(): Adopter {
  const prototype = Server.prototype as unknown as { listen: Listen; [ADOPTER]?: Adopter };
  if (prototype[ADOPTER]) return prototype[ADOPTER];
  const viewer = Viewer.from(process.env.LASTWORD_INSPECT);
  let warned = false;

  const adoptOrWarn = (server: object): void => {
    try {
      if (!isAdopted(server as Server)) adopt(server as Server, { inspect: viewer?.inspect });
    } catch (error) {
      if (!warned) warn(`A server runs on Node alone, because it cannot be adopted. ${String(error)}`);
      warned = true;
    }
  };

  const nodeListen = prototype.listen;
  prototype.listen = function listen(...args) {
    if (isOwnCall(listen)) viewer?.onOwnServer(this);
    else adoptOrWarn(this);
    return nodeListen.apply(this, args);
  };
  Object.defineProperty(prototype, ADOPTER, { value: adoptOrWarn });
  watchForSharing();
  return adoptOrWarn;
}
