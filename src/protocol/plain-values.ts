// What plain MQTT needs of the core. A path is a container's address without the CSE's name: `boiler/flow`.
import type { Peer } from './binding.js';
import type { Value } from '../util/value.js';

/** Whose rights apply. `from` is checked against the peer, like the From of a request. */
export interface PlainClient {
  readonly from: string;
  readonly peer: Peer;
}

/** Authorizes the client and gives the `con`, or undefined. It never throws, and waits only to consume a limit. */
export type AuthorizedRead = (client: PlainClient) => Value | undefined | Promise<Value | undefined>;

/** Its methods are called once a change is on the disk. */
export interface PlainListener {
  onReading(path: string, read: AuthorizedRead): void;
  /** The newest reading has been deleted, or has expired. */
  onNewestRemoved(path: string): void;
  /** A container, or the right to read one, may have come or gone. */
  onTreeChange(): void;
}

export interface PlainValues {
  /** The containers at and below `path`. Other resources yield undefined, so that the caller can pause. */
  containers(path: string): Iterable<string | undefined>;
  /** Undefined unless the client may read the container's newest value. It consumes no limit. */
  describe(path: string, client: PlainClient): { readonly unit?: string } | undefined;
  readNewest(path: string, client: PlainClient): ReturnType<AuthorizedRead>;
  /** Returns how to stop. */
  watch(listener: PlainListener): () => void;
}
