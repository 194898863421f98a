import { Argument, Command } from 'commander';
import { messageOf } from '../../src/protocol/errors.js';

const SUITES: Record<string, () => Promise<void>> = {
  requests: async () => (await import('./requests.js')).benchRequests(),
  policy: async () => (await import('./policy.js')).benchPolicy(),
  diff: async () => (await import('./diff.js')).benchDiff(),
  outbox: async () => (await import('./outbox.js')).benchOutbox(),
  uplink: async () => (await import('./uplink.js')).benchUplink(),
  scale: async () => (await import('./scale.js')).benchScale(),
  devices: async () => (await import('./devices.js')).benchDevices(),
  fleet: async () => (await import('./fleet/main.js')).benchFleet(),
  soak: async () => (await import('./soak.js')).benchSoak(),
};
const QUICK = ['requests', 'policy', 'outbox'];

const program = new Command('npm run bench --')
  .addArgument(new Argument('[suite...]', `by default ${QUICK.join(', ')}`).choices(Object.keys(SUITES)))
  .option(
    '--target <url>',
    'measure another CSE, such as coap://127.0.0.1:5683/gateway; the path names its CSEBase',
  )
  .option('--cse-id <id>', "the target's CSE-ID, for MQTT topics", 'mn-1')
  .option('--json', 'speak JSON to the target instead of CBOR')
  .parse();
const { target, cseId, json } = program.opts<{ target?: string; cseId: string; json?: true }>();

try {
  if (target === undefined) {
    for (const name of program.args.length > 0 ? program.args : QUICK) {
      console.log(`\n# ${name}`);
      await SUITES[name]?.();
    }
  } else {
    const { benchTarget } = await import('./requests.js');
    await benchTarget(new URL(target), cseId.replace(/^\//, ''), json ? 'json' : 'cbor');
  }
} catch (error) {
  console.error(`the benchmark failed: ${messageOf(error)}`);
  process.exit(1);
}
