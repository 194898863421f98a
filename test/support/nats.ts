// A cluster of Debian's `nats-server` on free loopback ports, with its MQTT listeners.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connectAsync } from 'mqtt';
import { freePort } from '../../scripts/bench/postgresql.js';
import { scratch, until } from './gateway.js';

/** Gives the nodes once they have a leader. Each has the `url` of its MQTT listener, its `log()`, and `kill()`. */
export async function startNats(t, count = 3) {
  // A port that was free may be taken before its node listens there.
  const nodes = await startCluster(t, count).catch(() => startCluster(t, count));
  // The first client makes NATS create its streams. Several at once would wait for each other's time-outs.
  const connect = () => connectAsync(nodes[0].url, { reconnectPeriod: 0 }, false).catch(() => undefined);
  await (await until(connect, 'the MQTT streams')).endAsync();
  return nodes;
}

async function startCluster(t, count) {
  const ports = await Promise.all(
    Array.from({ length: count }, async () => ({ route: await freePort(), mqtt: await freePort() })),
  );
  const nodes = ports.map(({ route, mqtt }, index) => {
    const directory = scratch();
    const config = join(directory, 'nats.conf');
    writeFileSync(
      config,
      `server_name: nats-${index + 1}
       listen: "127.0.0.1:-1"
       jetstream { store_dir: "${directory}", max_file_store: 256MB, max_memory_store: 16MB }
       cluster {
         name: postern
         listen: "127.0.0.1:${route}"
         routes: [${ports.map((each) => `"nats://127.0.0.1:${each.route}"`).join(', ')}]
       }
       mqtt { listen: "127.0.0.1:${mqtt}", stream_replicas: ${count} }`,
    );
    // Debian puts it in /usr/sbin, which is not on an ordinary user's path.
    const env = { PATH: `${process.env.PATH}:/usr/sbin` };
    const child = spawn('nats-server', ['-c', config], { env, stdio: ['ignore', 'ignore', 'pipe'] });
    const exited = once(child, 'exit');
    let log = '';
    child.stderr.on('data', (chunk) => (log += chunk));
    const kill = () => (child.kill('SIGKILL'), exited);
    t.teardown(kill);
    process.once('exit', () => child.kill('SIGKILL'));
    return { url: `mqtt://127.0.0.1:${mqtt}`, log: () => log, hasEnded: () => child.exitCode !== null, kill };
  });
  const isReady = () => nodes.every(({ log }) => /new.* metadata leader/.test(log()));
  const hasFailed = () => nodes.some(({ hasEnded }) => hasEnded());
  await until(() => isReady() || hasFailed(), 'a JetStream leader', 30_000).catch(() => undefined);
  if (isReady() && !hasFailed()) return nodes;
  await Promise.all(nodes.map(({ kill }) => kill()));
  throw new Error(`NATS did not start:\n${nodes.map(({ log }) => log().slice(-1000)).join('\n')}`);
}
