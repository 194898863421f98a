// A small device on Mbed TLS, against the real core.
import { execFileSync, spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { callControl } from '../../src/admin/control-client.js';
import { block, datagram, read, RQI } from '../bindings/coap/support.js';
import { runGateway, scratch } from '../support/gateway.js';
import t from '../support/tap.js';

const SOURCE = fileURLToPath(new URL('../../../test/interop/dtls-mbedtls.c', import.meta.url));

t.test('records of 512 bytes, a new port, resumption and revocation', async (t) => {
  const program = join(scratch(), 'client');
  execFileSync('gcc', [SOURCE, '-o', program, '-lmbedtls', '-lmbedx509', '-lmbedcrypto']);
  const gateway = await runGateway(t, { mqtt: false, coap: { port: 0, dtlsPort: 0 } });
  const control = (command, input) =>
    callControl(gateway.settings.dataDir, command, { id: 'Cpump', ...input });
  const owner = gateway.as('Cpump');
  await owner.register('pump');
  await owner.make('Cpump', 'cnt', { rn: 'box' });
  const con = 'x'.repeat(1500);
  await owner.make('Cpump/box', 'cin', { con });
  const { secret } = await control('credential.add', { length: 16 });

  const child = spawn(program, [gateway.url('coaps').port, 'Cpump', secret], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  t.teardown(() => child.kill());
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const command = async (line) => (child.stdin.write(`${line}\n`), (await lines.next()).value);
  const fetchLatest = async (options = {}) => {
    const parts = [];
    for (let next = options.Block2; ;) {
      const request = datagram({ path: 'Cpump/box/la', options: { ...options, Block2: next ?? [] } });
      const answer = read(Buffer.from(await command(request.toString('hex')), 'hex'));
      if (answer.bytes.length > 512) throw new Error(`a record of ${answer.bytes.length} bytes`);
      parts.push(answer.payload);
      const value = answer.uint('Block2');
      if (!(value & 8)) return JSON.parse(Buffer.concat(parts))['m2m:cin'].con;
      next = block(parts.length, false, 16 << (value & 7));
    }
  };

  const session = await command('connect');
  t.match(session, /^[0-9a-f]{64}$/);
  t.equal(await fetchLatest(), con);
  t.equal(
    await fetchLatest({ Block2: block(0, false, 512) }),
    con,
    'even if it asks for blocks that cannot fit',
  );
  t.equal(await fetchLatest({ [RQI]: 'r'.repeat(250) }), con, 'or the options are long');
  await command('move');
  t.equal(await fetchLatest(), con, 'after a change of port');
  t.equal(await command('connect'), session, 'it resumes');
  t.equal(await fetchLatest(), con, 'with the same record size');
  await control('credential.remove');
  t.match(await command('connect'), /^error/);
});
