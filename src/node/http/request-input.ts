import { SocketInput, type InputHost } from '../socket/socket-input.js';
import type { Exchanges } from './exchanges.js';
import { hasReader } from './parsed-at-once.js';

/** Input for node:http. Its end is held back until the application has read the requests that came before it. */
export class RequestInput extends SocketInput {
  declare protected readonly socket: InputHost & { readonly exchanges: Exchanges };

  protected override get untaken(): number {
    const { exchanges, readableLength } = this.socket;
    return exchanges.unanswered.reduce((sum, request) => sum + request.readableLength, readableLength);
  }

  /** A reader may be slow, but a body that nobody has begun to read is mostly not wanted. */
  protected override get patience(): number {
    const { halfClosed, lingerIdle } = this.channel.settings.delays;
    const { unread } = this.socket.exchanges;
    return unread && !hasReader(unread) ? lingerIdle : halfClosed;
  }

  /** At the end of input node:http closes, and destroys the requests that it has not answered. So they are read first. */
  protected override onFin(): void {
    const { socket } = this;
    const { unread } = socket.exchanges;
    if (unread) {
      unread.once('close', () => this.complete());
      this.giveUpAtStall(this.patience, () => this.end());
    } else if (socket.readableLength > 0 && socket.listenerCount('data') > 0) {
      // What is not parsed yet may hold more requests.
      socket.prependOnceListener('data', () => this.complete());
    } else {
      this.end();
    }
  }
}
