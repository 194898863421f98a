// The ways out of this CSE. gateway.ts fills them from the bindings.
import type { Client, ClientSecurity, Serialization } from '../protocol/binding.js';
import type { RequestPrimitive, ResponsePrimitive } from '../protocol/primitive.js';

export interface SendSettings {
  readonly serialization: Serialization;
  readonly timeoutMs: number;
}

/** The broker on which this CSE takes requests, embedded or external. */
export interface Broker {
  send(
    receiverId: string,
    request: RequestPrimitive,
    options: SendSettings & { topic?: string },
  ): Promise<ResponsePrimitive>;
  /** Only on the embedded broker: the milliseconds since it heard this receiver, infinite if that is not connected. */
  silenceOf?(receiverId: string): number;
}

/** On standby, a gateway dials with a client ID of its own and takes no requests: from its `next` connection, or `now`. */
export type StandbyMode = 'off' | 'next' | 'now';

/** A connection dialled to the broker of an IN-CSE, on which that CSE's requests also arrive. */
export interface Uplink {
  send(request: RequestPrimitive, options: SendSettings): Promise<ResponsePrimitive>;
  setStandby(mode: StandbyMode): void;
  close(): Promise<void>;
}

export interface Transports {
  /** For URLs of every scheme. */
  readonly client: Client;
  /** Undefined while MQTT is off or still starting. */
  broker(): Broker | undefined;
  /** The URLs of this CSE's own listeners. */
  listening(): readonly string[];
  dialUplink(
    settings: {
      url: string;
      fallbackUrls?: readonly string[];
      upstreamId: string;
      security?: ClientSecurity;
      keepAliveSeconds: number;
    },
    onState: (connected: boolean, cause?: string) => void,
  ): Promise<Uplink>;
}
