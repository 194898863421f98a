// A gateway without listeners or a store of its own. Its connection, registration, sessions, status reports, send
// window, batches and retries are the product's. Only its readings and its policies are made up.
import { dialUplink } from '../../../bindings/mqtt/uplink.js';
import { policyFileSchema } from '../../../src/admin/policies/schemas.js';
import { Download } from '../../../src/admin/rollout/download.js';
import { RolloutBatch } from '../../../src/admin/rollout/kinds.js';
import { offerSchema, type RolloutOffer, unpackFile } from '../../../src/admin/rollout/wire.js';
import type { Core } from '../../../src/cse/core.js';
import type { Transports } from '../../../src/cse/transports.js';
import { readAs } from '../../../src/network/batching/batch-format.js';
import type { BatchSender } from '../../../src/network/batching/batch-sender.js';
import { PROMPT } from '../../../src/network/batching/prompt.js';
import { Standby } from '../../../src/network/batching/standby.js';
import { type UplinkSession, UplinkSessions } from '../../../src/network/batching/uplink-sessions.js';
import { OutboundClient } from '../../../src/network/outbound-client.js';
import { CseRouter } from '../../../src/network/routing/cse-router.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../../src/protocol/primitive.js';
import { Status } from '../../../src/protocol/status.js';
import { AnnouncementAddresses } from '../../../src/services/announcements/addresses.js';
import { UPLINK } from '../../../src/services/announcements/announced-copies.js';
import {
  BatchKind,
  BucketDigests,
  inventorySchema,
} from '../../../src/services/announcements/batch-kinds.js';
import { AnnouncementClient } from '../../../src/services/announcements/client.js';
import { BatchedReadings } from '../../../src/services/announcements/readings/batched-readings.js';
import { asString, isFields } from '../../../src/util/value.js';
import type { Original, SharedSite } from './shared-site.js';
import { SimulatedReadings } from './simulated-readings.js';

export class SimulatedGateway {
  /** How many sessions it has begun, and how many times it has logged in. */
  readonly counts = { sessions: 0, logins: 0, batches: 0 };
  /** The session in which it has compared its copies and reported its policy, and so may send readings. */
  #ready: UplinkSession | undefined;
  #policy: { version: number; digest?: string } = { version: 0 };
  #following = Promise.resolve();
  #onDrained = (): void => {};
  readonly #core: Core;
  readonly #addresses: AnnouncementAddresses;
  readonly #readings: SimulatedReadings;
  readonly #router: CseRouter;
  readonly #sessions: UplinkSessions;

  constructor(
    private readonly site: SharedSite,
    index: number,
    { id, secret }: { id: string; secret: string },
  ) {
    const { settings, home, logger } = site.core;
    if (!settings.upstream) throw new Error('the site has no upstream');
    const upstream = { ...settings.upstream, secret };
    const core = { ...site.core, home: { ...home, id }, settings: { ...settings, upstream } };
    const handler = { handle: (request: RequestPrimitive) => this.#answer(request) };
    const context = { home: core.home, logger, limits: settings.limits, handler };
    const transports: Transports = {
      client: { send: () => Promise.reject(new Error('it has only its uplink')), close: async () => {} },
      broker: () => undefined,
      listening: () => [],
      dialUplink: async (uplink, onState) =>
        dialUplink(uplink, context, (isConnected, cause) => {
          this.counts.logins += Number(isConnected);
          onState(isConnected, cause);
        }),
    };
    this.#core = core;
    this.#addresses = new AnnouncementAddresses(upstream, core.home);
    this.#readings = new SimulatedReadings(site, index);
    this.#router = new CseRouter(core, transports, new OutboundClient(core, transports));
    this.#sessions = new UplinkSessions(core, this.#router, new Standby(core, this.#router));
  }

  get isBack(): boolean {
    return this.#ready?.signal.aborted === false && this.#sessions.current !== undefined;
  }

  start(): void {
    this.#sessions.connect({
      status: [
        () => ({ backlog: this.#readings.waiting, dropped: 0, policy: { version: this.#policy.version } }),
      ],
      sessionListeners: [
        (session) => void this.#begin(session).catch((error: unknown) => session.end(error)),
      ],
      onNews: () => this.#follow(),
    });
    this.#router.connect({ linkListeners: [() => this.#sessions.restart()] });
    this.#router.start();
  }

  async close(): Promise<void> {
    await this.#sessions.close();
    await this.#router.close();
  }

  /** Gives each container this many readings. Resolves once the IN-CSE has confirmed them all. */
  send(count: number): Promise<void> {
    this.#readings.add(count);
    this.#ready?.window.wake();
    return new Promise((resolve) => (this.#onDrained = resolve));
  }

  async #begin(session: UplinkSession): Promise<void> {
    const { batches, window, signal } = session;
    if (!batches) throw new Error('the IN-CSE takes no batches');
    this.counts.sessions++;
    await Promise.all([this.#takePolicy(batches), this.#announce(batches, signal)]);
    signal.throwIfAborted();
    this.#readings.rewind();
    const stored = this.#core.backlog.cursorsOf(UPLINK);
    const cursors = {
      holderOf: (serial: number) => stored.holderOf(serial),
      get: (serial: number) => {
        const cursor = stored.get(serial);
        return cursor && { ...cursor, sent: this.#readings.confirmedIn(serial) };
      },
    };
    const onDelivered = (): void => {
      this.counts.batches++;
      if (this.#readings.waiting === 0) this.#onDrained();
    };
    window.add(new BatchedReadings(this.#core, cursors, this.#readings, session, batches, onDelivered));
    this.#ready = session;
  }

  /** Compares, and makes the copies that the IN-CSE lacks. */
  async #announce(batches: BatchSender, signal: AbortSignal): Promise<void> {
    const client = new AnnouncementClient(
      this.#core,
      this.#addresses,
      this.#router,
      signal,
      () => [],
      () => Promise.resolve(),
    );
    const { ae, containers } = this.site;
    const buckets = new BucketDigests(1);
    for (const { resource, path } of [ae, ...containers])
      buckets.add(path, client.digestOf(resource), this.#readings.marksOf(resource.serial));
    const answer = await batches.send(BatchKind.compare, [buckets.digests, ''], 0);
    const [differing, listed] = readAs(inventorySchema, answer, 'the list of copies');
    if (differing.length === 0) return;
    const create = async ({ resource, path }: Original): Promise<void> => {
      if (listed.some(([there]) => there === path)) return;
      if (!(await client.create(path, resource, await client.writeReaders(path, resource))))
        throw new Error('the IN-CSE has no copy of the parent');
    };
    if (listed.length === 0) await client.createRoot();
    for (const original of [ae, ...containers]) await create(original);
  }

  #answer({ pc, rqi, rvi }: RequestPrimitive): ResponsePrimitive {
    const isPrompt = isFields(pc) && pc[PROMPT] !== undefined;
    if (isPrompt) this.#sessions.reportSoon();
    return { rsc: isPrompt ? Status.ok : Status.notFound, rqi: asString(rqi), rvi: asString(rvi) };
  }

  #follow(): void {
    const session = this.#ready;
    this.#following = this.#following
      .then(() => session?.batches && this.#takePolicy(session.batches))
      .catch((error: unknown) => session?.end(error));
  }

  /** Fetches and checks a later version, and reports it as applied. */
  async #takePolicy(batches: BatchSender): Promise<void> {
    const report = async (): Promise<RolloutOffer> =>
      readAs(offerSchema, await batches.send(RolloutBatch.report, { policy: this.#policy }, 0), 'the offer');
    const { policy: offered, file: enclosed } = await report();
    if (!offered || offered.version <= this.#policy.version) return;
    const download = new Download();
    if (enclosed) download.hold(offered, enclosed);
    const file = await download.fetch(batches, offered, () => false);
    if (!file || unpackFile(policyFileSchema, file).policies.length === 0) throw new Error('no policy came');
    this.#policy = { version: offered.version, digest: offered.digest };
    await Promise.all([report(), this.#sessions.sendStatus(batches)]);
  }
}
