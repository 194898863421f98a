import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { messageOf, OperatorError } from '../../../src/protocol/errors.js';
import { isFields } from '../../../src/util/value.js';

export type KeyLookup = (name: string) => Buffer | undefined;

/**
 * Returns how many bytes of events it wrote to `output`. Each is a kind, a 16-bit length and that many bytes.
 * `extra` is the cookie for `listen`, and the look-up for `receive`.
 */
export type Operation = (handle: object, input: Buffer, output: Buffer, extra?: Buffer | KeyLookup) => number;

export const Event = { datagram: 0, plaintext: 1, accepted: 2, established: 3, ended: 4, saved: 5 } as const;

/** What addon.c exports. */
export interface Addon {
  /** A client with this identity, or else a server. */
  readonly create: (identity?: string) => object;
  readonly listen: Operation;
  readonly restore: Operation;
  readonly save: Operation;
  readonly receive: Operation;
  readonly send: Operation;
  readonly close: Operation;
}

/** What udp.c adds on Linux. `handle` is any new object, and `local` is our own address. */
export interface UdpAddon {
  /** Returns the port that was bound. */
  udpOpen(
    handle: object,
    address: string,
    port: number,
    receive: (bytes: Buffer, address: string, port: number, local: string) => void,
  ): number;
  udpSend(handle: object, bytes: Buffer, address: string, port: number, local: string): void;
  udpClose(handle: object): void;
}

const inPackage = (path: string): string => fileURLToPath(new URL(`../../../../${path}`, import.meta.url));

export const ADDON_FILE = inPackage('build/dtls.node');
export const BUILD_SCRIPT = inPackage('bindings/coap/dtls/build.js');

function isAddon(value: unknown): value is Addon {
  const names = ['create', 'listen', 'restore', 'save', 'receive', 'send', 'close'];
  return isFields(value) && names.every((name) => typeof value[name] === 'function');
}

export function loadAddon(file = ADDON_FILE): Addon {
  if (!existsSync(file)) throw unusable('is not built');
  let addon: unknown;
  try {
    addon = createRequire(import.meta.url)(file);
  } catch (error) {
    throw unusable(`cannot be loaded (${messageOf(error).split('\n')[0]})`);
  }
  if (!isAddon(addon)) throw unusable('is of another version');
  return addon;
}

/** Undefined if the addon is not built, or has no sockets on this system. */
export function loadUdpAddon(): UdpAddon | undefined {
  try {
    const addon = loadAddon();
    return hasSockets(addon) ? addon : undefined;
  } catch {
    return undefined;
  }
}

function hasSockets(addon: object): addon is UdpAddon {
  return 'udpOpen' in addon;
}

function unusable(cause: string): OperatorError {
  return new OperatorError(
    `the DTLS addon, which coap.dtlsPort and coaps:// need, ${cause}: ` +
      `install a C compiler and Node's headers, then run: node "${BUILD_SCRIPT}"`,
  );
}
