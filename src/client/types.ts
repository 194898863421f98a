// The types of the client. They import only protocol/, so a program's compiler meets no library's.
import type { RequestPrimitive, ResponsePrimitive } from '../protocol/primitive.js';
import type { Fields, Value } from '../util/value.js';

export interface ConnectSettings {
  /** The ID that the client acts as, such as `Cpanel`. */
  readonly id: string;
  /** Its secret, from `postern credential add`. */
  readonly secret?: string;
  /** PEM text: the authority that signed the gateway's certificate, and a client certificate with its key. */
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  /** The gateway's `cse.id`, which MQTT topics name. The default is `/mn-1`. */
  readonly cseId?: string;
  /** The default is `cbor` on CoAP, and `json` elsewhere. */
  readonly serialization?: 'json' | 'cbor';
  /** The longest wait for an answer. The default is 10,000. */
  readonly timeoutMs?: number;
}

type Common = {
  rn?: string;
  lbl?: string[];
  et?: string;
};
type Governed = Common & {
  acpi?: string[];
};
type Bounded = Governed & {
  mni?: number;
  mbs?: number;
  mia?: number;
};
type Rules = {
  acr: { acor: string[]; acop: number; acco?: Fields[]; acaf?: boolean; acod?: Fields[]; aca?: string[] }[];
};

/** The usual attributes of the usual types. `request` takes any other. */
export interface AttributesByKind {
  ae: Governed & { api: string; rr: boolean; srv: string[]; apn?: string; poa?: string[] };
  container: Bounded & { mbis?: number; disr?: boolean };
  contentInstance: Common & { con: Value; cnf?: string; dgt?: string };
  timeSeries: Bounded & { pei?: number; mdd?: boolean; mdt?: number };
  timeSeriesInstance: Common & { con: Value; dgt: string; snr?: number };
  group: Governed & { mid: string[]; mnm: number; mt?: number; macp?: string[] };
  accessControlPolicy: Common & { pv: Rules; pvs: Rules };
}
export type KindName = keyof AttributesByKind;

/** Null removes an attribute. */
export type AttributeChanges<Kind extends KindName> = {
  [Name in Exclude<keyof AttributesByKind[Kind], 'rn'>]?: AttributesByKind[Kind][Name] | null;
};

export type DiscoveryCriteria = {
  /** Numbers from `ResourceType`. */
  ty?: number[];
  lbl?: string[];
  /** Created after, and before: `20260131T120000`. */
  cra?: string;
  crb?: string;
  /** The most results, and the most levels. */
  lim?: number;
  lvl?: number;
};

/** A member is undefined if the policy hides its attribute. */
export interface ResourceData {
  readonly id: string | undefined;
  readonly name: string | undefined;
  readonly type: number | undefined;
  readonly created: Date | undefined;
  /** The `con` of a reading. */
  readonly value: Value | undefined;
  /** All of them, by short name. */
  readonly attributes: Fields;
}

export type ClientEventName = 'updated' | 'childCreated' | 'childDeleted';

export interface ClientEvent {
  readonly event: ClientEventName;
  readonly resource: ResourceData;
}

/** Leaving a `for await` loop closes it. It throws a `RequestError` if the gateway ends the subscription. */
export interface EventStream<Item> extends AsyncIterable<Item> {
  close(): Promise<void>;
}

/** Each method rejects with a `RequestError`, whose `status` is one of `Status`. */
export interface PosternClient {
  /** Registers the client's ID as an application with this name, unless it is registered already. */
  register(name: string, attributes?: Partial<AttributesByKind['ae']>): Promise<ResourceData>;
  create<Kind extends KindName>(
    parent: string,
    kind: Kind,
    attributes: AttributesByKind[Kind],
  ): Promise<ResourceData>;
  retrieve(address: string): Promise<ResourceData>;
  update<Kind extends KindName>(
    address: string,
    kind: Kind,
    changes: AttributeChanges<Kind>,
  ): Promise<ResourceData>;
  delete(address: string): Promise<void>;
  /** The addresses of the matching resources below `address`. */
  discover(address: string, criteria?: DiscoveryCriteria): Promise<string[]>;
  /** Adds a reading, and resolves once it is on the disk. */
  write(container: string, value: Value): Promise<ResourceData>;
  /** Undefined if the container is empty. */
  latest(container: string): Promise<ResourceData | undefined>;
  /** Each reading that is added from now on. The client must be registered. */
  readings(container: string): Promise<EventStream<ResourceData>>;
  /** Each of these events from now on; by default, all three. The client must be registered. */
  subscribe(address: string, events?: readonly ClientEventName[]): Promise<EventStream<ClientEvent>>;
  /** Fills in `fr`, `rqi` and `rvi`. It resolves to any answer, and rejects only if none comes. */
  request(request: RequestPrimitive): Promise<ResponsePrimitive>;
  /** Ends the subscriptions, and closes the connections. */
  close(): Promise<void>;
}
