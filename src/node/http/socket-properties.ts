import { isIPv6, type AddressInfo } from 'node:net';
import { Duplex } from 'node:stream';
import type { PeerCertificate } from 'node:tls';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';

const familyOf = (address: string): string => (isIPv6(address) ? 'IPv6' : 'IPv4');

/** What frameworks read on `req.socket`, as a net.Socket or a tls.TLSSocket has it. */
export abstract class SocketProperties extends Duplex {
  readonly connecting = false;
  protected readonly channel: HandlerChannel;

  constructor(channel: HandlerChannel) {
    super({ allowHalfOpen: true, decodeStrings: false });
    this.channel = channel;
  }

  /** A Unix client has none, as in node:net. */
  get remoteAddress(): string | undefined {
    return this.channel.connection.remote.address || undefined;
  }

  get remotePort(): number | undefined {
    return this.channel.connection.remote.port || undefined;
  }

  get remoteFamily(): string | undefined {
    return this.remoteAddress && familyOf(this.remoteAddress);
  }

  get localAddress(): string | undefined {
    return this.localPort === undefined ? undefined : this.channel.connection.local.address;
  }

  get localPort(): number | undefined {
    return this.channel.connection.local.port || undefined;
  }

  get localFamily(): string | undefined {
    return this.localAddress && familyOf(this.localAddress);
  }

  get readyState(): 'open' | 'readOnly' | 'writeOnly' | 'closed' {
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  get bytesRead(): number {
    return this.channel.bytesReceived;
  }

  get bytesWritten(): number {
    return this.channel.output.total;
  }

  get encrypted(): true | undefined {
    return this.channel.connection.tls && true;
  }

  get authorized(): boolean | undefined {
    return this.channel.connection.tls?.authorized;
  }

  get alpnProtocol(): string | false | undefined {
    return this.channel.connection.tls && (this.channel.connection.tls.alpn ?? false);
  }

  get servername(): string | false | undefined {
    return this.channel.connection.tls && (this.channel.connection.tls.servername ?? false);
  }

  address(): Partial<AddressInfo> {
    const { address, port } = this.channel.connection.local;
    return port === 0 ? {} : { address, port, family: familyOf(address) };
  }

  getPeerCertificate(): Partial<PeerCertificate> {
    return this.channel.connection.tls?.peerCertificate ?? {};
  }

  getProtocol(): string | null {
    return this.channel.connection.tls?.protocol ?? null;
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
