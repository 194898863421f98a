// A running IN-CSE with its gateways, and the steps that are measured.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { statusSchema } from '../../../src/admin/command-schemas.js';
import { callControl } from '../../../src/admin/control-client.js';
import { listedGatewaySchema } from '../../../src/admin/fleet/list-schema.js';
import { overviewSchema } from '../../../src/admin/rollout/schemas.js';
import { withTimeout } from '../../../src/util/timeout.js';
import type { Child } from '../child.js';
import { rounded, until } from '../load.js';
import type { Installation } from './installation.js';
import type { RealGateway } from './real-gateway.js';
import type { SimulatedGateway } from './simulated-gateway.js';

const ENROLLING_AT_ONCE = 20;
const STEP_PATIENCE_MS = 300_000;
const STALLED = 'a step took over 5 minutes; the simulated gateways need a processor core of their own';
const POLICY = `policies:
  - name: readers
    rules:
      - originators: [Cdashboard]
        operations: [retrieve, discover]
`;

export class Fleet {
  /** How many readings each container of each gateway has had. */
  readingsEach = 0;
  peakMegabytes = 0;
  #sampler: NodeJS.Timeout | undefined;

  constructor(
    private readonly cloud: Installation,
    private readonly dataDir: string,
    private server: Child,
    private readonly simulated: readonly SimulatedGateway[],
    private readonly real: RealGateway,
    private readonly containersEach: number,
  ) {}

  async start(): Promise<void> {
    this.#watchMemory();
    // A few at a time, as a fleet is enrolled. The restart then has them all come at once.
    for (const [index, gateway] of this.simulated.entries()) {
      await until(
        async () => this.simulated[index - ENROLLING_AT_ONCE]?.counts.sessions !== 0,
        'a registration',
      );
      gateway.start();
    }
    await this.#untilAllAreBack();
  }

  async restart(): Promise<void> {
    await this.#stopServer();
    this.server = await this.cloud.start();
    this.#watchMemory();
    await this.#untilAllAreBack();
  }

  async stop(): Promise<void> {
    await Promise.all([this.real.stop(), ...this.simulated.map((gateway) => gateway.close())]);
    await this.#stopServer();
  }

  async publishPolicy(): Promise<void> {
    const file = join(this.cloud.directory, 'policies.yaml');
    writeFileSync(file, POLICY);
    await this.cloud.run('fleet', 'apply', file, '--to', '/mn-*', '--yes');
    await until(
      async () => {
        const { gateways } = v.parse(overviewSchema, await this.#ask('fleet.versions'));
        return gateways.filter(({ state }) => state === 'applied').length === this.simulated.length + 1;
      },
      'the policy',
      250,
    );
  }

  /** In each round, every container gets `count` readings. A gateway begins its next when the last is confirmed. */
  async send(rounds: number, count: number): Promise<void> {
    await Promise.all([
      this.real.send(rounds * count),
      ...this.simulated.map(async (gateway) => {
        for (let round = 0; round < rounds; round++) await gateway.send(count);
      }),
    ]);
    this.readingsEach += rounds * count;
  }

  untilSinkIsIdle(): Promise<void> {
    return until(
      async () => {
        const { postgresql } = v.parse(statusSchema, await this.#ask('status'));
        return postgresql?.state === 'up' && postgresql.backlog === 0;
      },
      'PostgreSQL',
      500,
    );
  }

  /** What one step took. Any session or login beyond one for each gateway and restart shows a time-out. */
  async measure(step: () => Promise<void>): Promise<object> {
    const [server, counts, readingsEach] = [this.server, this.#counts(), this.readingsEach];
    const [began, processorMs] = [performance.now(), server.processorMs()];
    const progress = setInterval(() => process.env.BENCH_PROGRESS && this.#printProgress(), 5000);
    await withTimeout(step(), STEP_PATIENCE_MS, () => new Error(STALLED)).finally(() =>
      clearInterval(progress),
    );
    const seconds = (performance.now() - began) / 1000;
    const usedMs = this.server.processorMs() - (this.server === server ? processorMs : 0);
    const { sessions, logins, batches } = this.#counts();
    const readings = (this.readingsEach - readingsEach) * this.simulated.length * this.containersEach;
    return {
      seconds: rounded(seconds, 1),
      "IN-CSE's processor s": rounded(usedMs / 1000, 1),
      MB: rounded(this.server.memory().besideStore),
      logins: logins - counts.logins,
      sessions: sessions - counts.sessions,
      ...(readings > 0 && {
        'readings a second': rounded(readings / seconds),
        'in a batch': rounded(readings / (batches - counts.batches)),
        'µs each': rounded((usedMs * 1000) / readings),
      }),
    };
  }

  #printProgress(): void {
    const back = this.simulated.filter(({ isBack }) => isBack).length;
    const ownSeconds = rounded(process.cpuUsage().user / 1e6);
    console.error(
      JSON.stringify({ back, ...this.#counts(), ownSeconds, peakMB: rounded(this.peakMegabytes) }),
    );
  }

  #counts(): SimulatedGateway['counts'] {
    const sum = (name: keyof SimulatedGateway['counts']): number =>
      this.simulated.reduce((total, { counts }) => total + counts[name], 0);
    return { sessions: sum('sessions'), logins: sum('logins'), batches: sum('batches') };
  }

  async #untilAllAreBack(): Promise<void> {
    await until(async () => this.simulated.every(({ isBack }) => isBack), 'the simulated gateways', 100);
    await until(
      async () => {
        const listed = v.parse(v.array(listedGatewaySchema), await this.#ask('fleet.list'));
        return (
          listed.filter(({ online }) => online).length === this.simulated.length + 1 &&
          this.real.isSynchronized()
        );
      },
      'the list of gateways',
      250,
    );
  }

  #ask(command: string): Promise<unknown> {
    return callControl(this.dataDir, command);
  }

  #watchMemory(): void {
    this.#sampler = setInterval(() => {
      this.peakMegabytes = Math.max(this.peakMegabytes, this.server.memory().besideStore);
    }, 500);
  }

  #stopServer(): Promise<void> {
    clearInterval(this.#sampler);
    return this.server.stop();
  }
}
