import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BUILD_SCRIPT } from '../../bindings/coap/dtls/addon.js';
import { fuzzRuns } from '../support/fuzz.js';
import t from '../support/tap.js';

// For a long run with FUZZ_RUNS.
const timeout = 900_000;
t.setTimeout(timeout);

t.test('damaged datagrams under AddressSanitizer', { timeout }, async (t) => {
  const addon = join(t.testdir(), 'dtls.node');
  const env = { ...process.env, NODE_OPTIONS: '' };
  const CFLAGS = '-g -Werror -fsanitize=address,undefined -fno-sanitize-recover=all';
  execFileSync(process.execPath, [BUILD_SCRIPT, '--output', addon], { env: { ...env, CC: 'gcc', CFLAGS } });
  const LD_PRELOAD = execFileSync('gcc', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim();
  const driver = fileURLToPath(new URL('dtls-damage.js', import.meta.url));
  // Node itself does not free everything at exit.
  const sanitized = { ...env, LD_PRELOAD, ASAN_OPTIONS: 'detect_leaks=0' };
  const run = spawnSync(process.execPath, [driver, addon], { env: sanitized, encoding: 'utf8' });
  t.strictSame([run.status, run.stderr], [0, '']);
  const { damaged, handshakes, established } = JSON.parse(run.stdout);
  t.ok(damaged >= fuzzRuns(20_000) && established > 0 && established < handshakes, run.stdout);
});
