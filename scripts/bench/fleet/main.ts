// One real IN-CSE under a fleet of simulated gateways, with a real gateway among them. BENCH_GATEWAYS, BENCH_CONTAINERS
// and BENCH_READINGS shrink it. BENCH_PARTS chooses among restart, policy, store and sink. BENCH_PROGRESS prints
// counts while it runs.
import type { Settings } from '../../../src/config/schema.js';
import { rounded } from '../load.js';
import { hasPostgresql, startPostgresql } from '../postgresql.js';
import { requireAllRows, requireAllStored } from './counts.js';
import { Fleet } from './fleet.js';
import { addSecrets, initIn } from './installation.js';
import { startRealGateway } from './real-gateway.js';
import { openSharedSite } from './shared-site.js';
import { SimulatedGateway } from './simulated-gateway.js';

const GATEWAYS = Number(process.env.BENCH_GATEWAYS ?? 1000);
const CONTAINERS = Number(process.env.BENCH_CONTAINERS ?? 5);
/** The backlog of each container. Live traffic brings a quarter as many, one at a time. */
const READINGS = Number(process.env.BENCH_READINGS ?? 20);
const LIVE_ROUNDS = Math.ceil(READINGS / 4);

export async function benchFleet(): Promise<void> {
  const wants = (part: string): boolean => process.env.BENCH_PARTS?.includes(part) ?? true;
  const cloud = await initIn();
  const settings = await cloud.settings();
  const simulated = await simulateGateways(settings);
  const server = await cloud.start();
  const fleet = new Fleet(
    cloud,
    settings.dataDir,
    server,
    simulated,
    await startRealGateway(cloud),
    CONTAINERS,
  );
  const rows: Record<string, object> = {};
  const measure = async (name: string, step: () => Promise<void>): Promise<void> => {
    rows[name] = await fleet.measure(step);
    if (process.env.BENCH_PROGRESS) console.error(name, JSON.stringify(rows[name]));
  };

  console.log(`${GATEWAYS} simulated gateways with ${CONTAINERS} containers each, over MQTT and TLS.`);
  await measure('register and announce', () => fleet.start());
  if (wants('store')) {
    await measure('store a backlog', () => fleet.send(1, READINGS));
    await measure('store live traffic', () => fleet.send(LIVE_ROUNDS, 1));
  }
  if (wants('restart')) await measure('restart', () => fleet.restart());
  if (wants('policy')) await measure('publish a policy', () => fleet.publishPolicy());
  const database = wants('sink') && hasPostgresql() ? await startPostgresql() : undefined;
  if (database) {
    const intoDatabase = (step: () => Promise<void>) => () => step().then(() => fleet.untilSinkIsIdle());
    cloud.change({ postgresql: database.settings });
    await measure(
      'switch the sink on, and catch up',
      intoDatabase(() => fleet.restart()),
    );
    await measure(
      'a backlog into PostgreSQL',
      intoDatabase(() => fleet.send(1, READINGS)),
    );
    await measure(
      'live traffic into PostgreSQL',
      intoDatabase(() => fleet.send(LIVE_ROUNDS, 1)),
    );
  } else if (wants('sink')) console.log('PostgreSQL is not installed, so the sink is not measured.');
  await fleet.stop();
  console.table(rows);
  console.log(`The IN-CSE took at most ${rounded(fleet.peakMegabytes)} MB beside the store's map.`);

  const expected = { containers: GATEWAYS * CONTAINERS + 1, readingsEach: fleet.readingsEach };
  const total = expected.containers * expected.readingsEach;
  const printCount = (place: string, bytes: number): void =>
    console.log(`${place} has all ${total} readings, in ${rounded(bytes / total)} bytes each.`);
  if (total > 0) printCount('The store', await requireAllStored(settings, expected));
  if (database) printCount('PostgreSQL', await requireAllRows(database, expected));
  await database?.close();
}

async function simulateGateways(settings: Settings): Promise<SimulatedGateway[]> {
  const { cse, mqtt, tls } = settings;
  const url = `mqtts://127.0.0.1:${mqtt && mqtt.tlsPort}`;
  const site = await openSharedSite({ url, id: cse.id, name: cse.name, ca: tls?.clientCa }, CONTAINERS);
  const ids = Array.from({ length: GATEWAYS }, (_, index) => `/mn-${index}`);
  return (await addSecrets(settings, ids)).map((login, index) => new SimulatedGateway(site, index, login));
}
