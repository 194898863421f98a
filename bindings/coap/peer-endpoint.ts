/** The other end of an exchange: an address and a port, or one DTLS connection. */
export interface PeerEndpoint {
  /** The same for every datagram of this end, and for no other. */
  readonly key: string;
  readonly address: string;
  /** Proved by a handshake, which also shows that the address is not forged. */
  readonly identity?: string;
  send(datagram: Buffer): void;
}
