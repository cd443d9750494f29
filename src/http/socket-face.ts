import { isIPv6, type AddressInfo } from 'node:net';
import { Duplex } from 'node:stream';
import type { PeerCertificate } from 'node:tls';
import type { Link } from '../connection/link.js';

const familyOf = (address: string): string => (isIPv6(address) ? 'IPv6' : 'IPv4');

/** What frameworks read on `req.socket`, as a net.Socket or a tls.TLSSocket has it. */
export abstract class SocketFace extends Duplex {
  readonly connecting = false;
  protected readonly link: Link;

  constructor(link: Link) {
    super({ allowHalfOpen: true, decodeStrings: false });
    this.link = link;
  }

  /** A Unix client has none, as in node:net. */
  get remoteAddress(): string | undefined {
    return this.link.remote.address || undefined;
  }

  get remotePort(): number | undefined {
    return this.link.remote.port || undefined;
  }

  get remoteFamily(): string | undefined {
    return this.remoteAddress && familyOf(this.remoteAddress);
  }

  get localAddress(): string | undefined {
    return this.localPort === undefined ? undefined : this.link.local.address;
  }

  get localPort(): number | undefined {
    return this.link.local.port || undefined;
  }

  get localFamily(): string | undefined {
    return this.localAddress && familyOf(this.localAddress);
  }

  get readyState(): 'open' | 'readOnly' | 'writeOnly' | 'closed' {
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  get bytesRead(): number {
    return this.link.inbox.received;
  }

  get bytesWritten(): number {
    return this.link.outbox.written + this.link.outbox.queued;
  }

  get encrypted(): true | undefined {
    return this.link.tls && true;
  }

  get authorized(): boolean | undefined {
    return this.link.tls?.authorized;
  }

  get alpnProtocol(): string | false | undefined {
    return this.link.tls && (this.link.tls.alpn ?? false);
  }

  get servername(): string | false | undefined {
    return this.link.tls && (this.link.tls.servername ?? false);
  }

  address(): Partial<AddressInfo> {
    const { address, port } = this.link.local;
    return port === 0 ? {} : { address, port, family: familyOf(address) };
  }

  getPeerCertificate(): Partial<PeerCertificate> {
    return this.link.tls?.peerCertificate ?? {};
  }

  getProtocol(): string | null {
    return this.link.tls?.protocol ?? null;
  }

  /** This and the next three do nothing: the acceptor sets the socket's options, and holds the process. */
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }
}
