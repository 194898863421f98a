/** The other end of an exchange: an address and a port, or one DTLS connection. */
export interface PeerEndpoint {
  /** The same for every datagram of this endpoint, and for no other. */
  readonly key: string;
  readonly address: string;
  /** Authenticated by a handshake, which also shows that the address is not forged. */
  readonly identity?: string;
  /** Whether that identity is a gateway of this IN-CSE's fleet. */
  readonly isGateway?: boolean;
  /** The longest datagram that it takes, if its handshake set a limit. */
  readonly maxMessageBytes?: number;
  send(datagram: Buffer): void;
}

/** The layer above a transport. */
export interface Receiver {
  receive(remote: PeerEndpoint, datagram: Buffer): void;
  /** Called when a connection has ended. */
  forget(remote: PeerEndpoint): void;
  /** The keys of the endpoints that observe something. */
  observing(): ReadonlySet<string>;
}
