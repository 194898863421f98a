// The contract between the core and the bindings. A binding turns bytes into primitives and back.
import type { X509Certificate } from 'node:crypto';
import type { Value } from '../util/value.js';
import type { CseIdentity } from './identifiers.js';
import type { Logger } from './logger.js';
import type { RequestPrimitive, ResponsePrimitive } from './primitive.js';
import type { BindingName } from './schemes.js';

/** Each has an entry in `CODECS`. */
export type Serialization = 'cbor' | 'json';

/** What the transport knows of the sender, as opposed to what the request claims. */
export interface Peer {
  /** `control` is the Unix socket or the console; `uplink` is the connection dialled to the IN-CSE. */
  readonly via: BindingName | 'control' | 'uplink';
  /** Unknown behind an external broker. */
  readonly address?: string;
  /** Where the connection comes from, for a proxy or a web page. It counts for limits, and never for access. */
  readonly socketAddress?: string;
  /** The absolute ID that the transport has authenticated. */
  readonly identity?: string;
  /** The ID in an MQTT request's topic, with its slashes restored. */
  readonly sender?: string;
  readonly serialization?: Serialization;
}

export interface RequestHandler {
  /** Never throws or rejects. A local read is answered without a promise. */
  handle(request: RequestPrimitive, peer: Peer): ResponsePrimitive | Promise<ResponsePrimitive>;
}

export interface Watcher {
  /**
   * Calls `changed` whenever the answer to this Retrieve may have changed, until the returned function is
   * called. The binding then sends the request through `handle` again, so each answer is authorized anew.
   * Undefined if the target cannot be watched. `la` and `ol` can be, even while their container is empty.
   * An error given to `changed` ends the observation: the observer is blocked or deregistered, or its credential changed.
   */
  watch(
    request: RequestPrimitive,
    changed: (lapse?: Error) => void,
    identity?: string,
  ): (() => void) | undefined;
}

/** Checks the credentials that a transport received. An identity is always an absolute ID. */
export interface Authenticator {
  /** The identity is authenticated only once the handshake with this key has succeeded. */
  preSharedKey(name: string): { identity: string; key: Uint8Array } | undefined;
  /** Undefined for a wrong password, and for one sent in the clear from another host. Failures are throttled. */
  login(name: string, password: Uint8Array, from: Connection): Promise<string | undefined>;
  /** After a refused login: whether it is that of a gateway which was removed from the fleet, or replaced. */
  wasRemoved?(name: string, password: Uint8Array): boolean;
  /** For a certificate whose chain the TLS layer has verified. */
  identityOf(certificate: X509Certificate): string | undefined;
  /** Whether this peer may send and listen as `id`, in any of its forms. */
  mayActAs(id: string, peer: Peer): boolean;
  /** Whether this peer may subscribe to the MQTT topics of every originator. */
  maySubscribeToAll(peer: Peer): boolean;
  /** Reports each identity whose credential was added, rotated or removed. Returns how to stop. */
  onCredentialChange(listener: (identity: string) => void): () => void;
}

export interface Connection {
  readonly address: string | undefined;
  readonly encrypted: boolean;
}

export interface PayloadLimits {
  readonly payloadBytes: number;
  readonly nesting: number;
  /** Set for the `strict` dialect: no HTTP head is repaired, and a response must have the standard's form. */
  readonly strictSyntax?: boolean;
  /** Set for the `acme` dialect. */
  readonly acmeReplies?: boolean;
}

export interface BindingLimits extends PayloadLimits {
  /** For each listener. */
  readonly connections: number;
  readonly connectionsPerPeer: number;
  /** Half-done CoAP block transfers. */
  readonly transfersPerPeer: number;
  /** Whether the per-peer limits also apply to loopback peers. */
  readonly includeLoopback: boolean;
}

/** PEM text for a TLS listener. Without a certificate it offers pre-shared keys only. */
export interface ServerCertificates {
  readonly cert?: string;
  readonly key?: string;
  /** The authority whose client certificates are accepted. */
  readonly clientCa?: string;
}

/** A connection that failed to authenticate. */
export interface RefusedConnection {
  readonly via: BindingName;
  readonly address: string | undefined;
  /** The ID that it claimed. Empty if that may not be shown. */
  readonly name: string;
  readonly cause: string;
}

/** Where the embedded broker keeps what survives a restart. */
export interface BrokerStorage {
  isEmpty(): boolean;
  /** In the order of their keys. */
  entries(): Iterable<{ key: number; value: unknown }>;
  /** All or nothing. A change without a value removes its key. */
  write(changes: readonly { key: number; value: Value | undefined }[]): Promise<void>;
  /** Differs once the identity's credential has changed, even if the gateway was down then. */
  credentialDigestOf(identity: string): string;
}

export const REMOVED_FROM_FLEET = 'this gateway was removed from the fleet, or replaced';

/** The ALPN name by which a TLS client asks to join the fleet. */
export const JOIN_PROTOCOL = 'postern-join/1';

/** What an IN-CSE's listeners do for its gateways. */
export interface FleetAccess {
  /** Answers a request to join. */
  join(request: string, address: string | undefined): Promise<object>;
  /** The absolute IDs of the gateways that may connect. */
  gatewayIds(): ReadonlySet<string>;
  /** Whether an absolute ID is that of a CSE that is registered here, or may register. */
  isGateway(id: string): boolean;
}

export interface BindingContext {
  readonly home: CseIdentity;
  readonly handler: RequestHandler;
  readonly watcher: Watcher;
  readonly authenticator: Authenticator;
  readonly certificates: ServerCertificates;
  readonly limits: BindingLimits;
  readonly logger: Logger;
  readonly brokerStorage?: BrokerStorage;
  /** Only on an IN-CSE. */
  readonly fleet?: FleetAccess;
  readonly onRefusedConnection?: (refusal: RefusedConnection) => void;
  /** A receiver that had missed a request has subscribed. The arguments are those that the request was sent with. */
  readonly onReachable?: (receiverId: string, topic: string | undefined) => void;
}

export interface Binding {
  /** Where it can be reached, with the ports really bound: `coap://127.0.0.1:5683`. */
  readonly urls: readonly string[];
  /** Stops taking requests, answers those in flight, and releases its sockets. */
  close(): Promise<void>;
}

/** How a client authenticates itself and checks the server. */
export interface ClientSecurity {
  readonly identity?: string;
  readonly secret?: string;
  /** PEM text. */
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  /** The name that the server's certificate must have, in place of the URL's host. */
  readonly serverName?: string;
}

export interface SendOptions {
  readonly serialization: Serialization;
  /** The longest wait without progress. A large message on a slow link takes longer. */
  readonly timeoutMs: number;
  readonly security?: ClientSecurity;
  /** Asked about each address that the URL resolves to, before anything is sent there. */
  readonly mayConnect?: (address: string, port: number) => boolean;
  /** For an MQTT topic. By default the CSE that `to` names, else the home CSE; so give it for an AE. */
  readonly receiver?: string;
  /** For an MQTT topic. By default From, else the login. A CSE that relays gives its own ID. */
  readonly sender?: string;
}

export interface Client {
  /**
   * Sends to the server in `url`. A path in the URL is used as it stands (a notification URL); without one,
   * `to` gives the path or topic. Rejects with a `RequestError` when no valid answer comes: 5103 if the
   * server cannot be reached, 4008 if it stays silent.
   */
  send(url: URL, request: RequestPrimitive, options: SendOptions): Promise<ResponsePrimitive>;
  close(): Promise<void>;
}
