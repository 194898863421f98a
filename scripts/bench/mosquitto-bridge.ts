// The same readings through a Mosquitto bridge, which queues them in memory while its link is down.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectAsync, type MqttClient } from 'mqtt';
import { scratchDirectory } from './child.js';
import { startSlowLink } from './slow-link.js';
import { SENSORS, valueOf } from './week-offline.js';

const PATIENCE_MS = 60_000;
/** Without a limit on what is queued or in flight, which is the bridge at its fastest. */
const COMMON = [
  'allow_anonymous true',
  'set_tcp_nodelay true',
  'max_queued_messages 0',
  'max_inflight_messages 0',
];

export interface Drain {
  readonly perSecond: number;
  readonly linkBytes: number;
}

/** Undefined if Mosquitto is not installed. */
export async function drainBridge(minutes: number, roundTripMs: number): Promise<Drain | undefined> {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const program = folders.map((folder) => join(folder, 'mosquitto')).find((path) => existsSync(path));
  if (program === undefined) return undefined;
  const far = await startBroker(program, []);
  const link = await startSlowLink(far.port, roundTripMs);
  const bridge = [
    'connection up',
    `address 127.0.0.1:${link.port}`,
    'topic site/# out 1',
    'restart_timeout 1',
    'notifications false',
  ];
  const near = await startBroker(program, bridge);
  let [arrived, began, early] = [0, 0, 0];
  far.client.on('message', () => {
    if (++arrived === early + 1) began = performance.now();
  });
  await far.client.subscribeAsync('site/#', { qos: 0 });
  for (
    const end = performance.now() + PATIENCE_MS;
    arrived === 0 && performance.now() < end;
    await sleep(2 * roundTripMs)
  )
    await near.client.publishAsync('site/hello', '', { qos: 1 });
  await sleep(4 * roundTripMs);
  link.setUp(false);
  await sleep(roundTripMs);
  [early, link.bytes] = [arrived, 0];
  for (let minute = 0; minute < minutes; minute++) {
    const publish = (sensor: number): Promise<unknown> =>
      near.client.publishAsync(`site/sensor${sensor}/readings`, valueOf(sensor, minute), { qos: 1 });
    await Promise.all(Array.from({ length: SENSORS }, (_, sensor) => publish(sensor)));
  }
  link.setUp(true);
  const count = minutes * SENSORS;
  for (const end = performance.now() + PATIENCE_MS; arrived < early + count; await sleep(10))
    if (performance.now() > end) throw new Error(`the bridge delivered ${arrived - early} of ${count}`);
  const perSecond = (count * 1000) / (performance.now() - began);
  await sleep(roundTripMs);
  const linkBytes = link.bytes / count;
  link.close();
  await Promise.all([near.stop(), far.stop()]);
  return { perSecond, linkBytes };
}

async function startBroker(
  program: string,
  lines: string[],
): Promise<{ port: number; client: MqttClient; stop(): Promise<void> }> {
  // Mosquitto cannot choose a free port itself.
  const placeholder = await startSlowLink(0, 0);
  const { port } = placeholder;
  placeholder.close();
  const config = join(scratchDirectory(), 'mosquitto.conf');
  writeFileSync(config, [`listener ${port} 127.0.0.1`, 'log_dest none', ...COMMON, ...lines, ''].join('\n'));
  const child = spawn(program, ['-c', config], { stdio: 'inherit' });
  process.once('exit', () => child.kill());
  const exited = once(child, 'exit');
  const dial = (attempts: number): Promise<MqttClient> =>
    connectAsync(`mqtt://127.0.0.1:${port}`, { reconnectPeriod: 0 }).catch((error: unknown) => {
      if (attempts === 0) throw error;
      return sleep(100).then(() => dial(attempts - 1));
    });
  const client = await dial(100);
  const stop = async (): Promise<void> => {
    await client.endAsync(true);
    child.kill();
    await exited;
  };
  return { port, client, stop };
}
