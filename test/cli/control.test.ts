import { once } from 'node:events';
import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { callControl, NotRunningError } from '../../src/admin/control-client.js';
import { socketPath } from '../../src/admin/control-protocol.js';
import { startControl } from '../../src/admin/control.js';
import { createLogger } from '../../src/admin/logger.js';
import { UsageError } from '../../src/protocol/errors.js';
import t from '../support/tap.js';

function capture(log = {}, isTerminal = false) {
  const lines = [];
  const logger = createLogger(
    { level: 'warn', format: 'auto', ...log },
    { isTerminal, write: (line) => lines.push(line) },
  );
  return { logger, lines };
}

async function serve(t, commands, dataDir = t.testdir()) {
  const { logger, lines } = capture();
  const control = await startControl(dataDir, commands, logger);
  t.teardown(() => control.close());
  return { control, dataDir, lines, call: (...rest) => callControl(dataDir, ...rest) };
}

async function dial(t, dataDir) {
  const { path, release } = socketPath(dataDir);
  const socket = connect(path);
  t.teardown(() => socket.destroy());
  await once(socket, 'connect');
  release();
  return socket;
}

t.test('values and errors cross the socket', async (t) => {
  const { call, lines, dataDir } = await serve(t, {
    echo: (input) => input,
    misuse: () => Promise.reject(new UsageError('no such ID')),
    bug: () => Promise.reject(new TypeError('inner detail')),
  });
  const input = {
    text: 'a\nü'.repeat(100_000),
    bytes: [Buffer.of(0, 255)],
    lookalike: { $bytes: 'AA==', $$: null },
  };
  t.strictSame(await call('echo', input), input);
  t.type(await call('misuse').catch((error) => error), UsageError);
  await t.rejects(call('constructor'), { message: /has no command "constructor"/ });
  await t.rejects(call('bug'), { message: 'internal error; see the log of the gateway' });
  t.match(lines, [/inner detail/]);
  const socket = await dial(t, dataDir);
  socket.write('not json\n');
  t.match(await text(socket), 'is not a JSON object');
  t.strictSame(await call('echo', {}), {});
});

t.test('a long path, a stale socket and an open folder', async (t) => {
  const dataDir = join(t.testdir(), 'd'.repeat(150));
  t.type(await callControl(dataDir, 'ping').catch((error) => error), NotRunningError);
  const folder = join(dataDir, 'control');
  mkdirSync(folder, { recursive: true, mode: 0o755 });
  writeFileSync(join(folder, 'socket'), '');
  t.type(await callControl(dataDir, 'ping').catch((error) => error), NotRunningError);
  const { call, control } = await serve(t, { ping: () => 'pong' }, dataDir);
  t.equal(await call('ping'), 'pong');
  t.strictSame(
    [folder, join(folder, 'socket')].map((path) => statSync(path).mode & 0o777),
    [0o700, 0o600],
  );
  await control.close();
  t.strictSame(readdirSync(folder), []);
  t.type(await call('ping').catch((error) => error), NotRunningError);
});

t.test('a slow client holds the stream back, and loses nothing', async (t) => {
  let sent = 0;
  const { call } = await serve(t, {
    async count(_, { send }) {
      for (; sent < 2000; sent++) await send([sent, 'x'.repeat(4096)]);
      return 'done';
    },
  });
  const received = [];
  let lead = 0;
  const onItem = async ([n]) => {
    received.push(n);
    await new Promise((resolve) => setImmediate(resolve));
    lead = Math.max(lead, sent - n);
  };
  t.equal(await call('count', {}, { onItem }), 'done');
  t.strictSame(received, [...Array(2000).keys()]);
  t.ok(lead < 500, `at most ${lead} items ahead`);
});

t.test('a command ends when its client leaves, or the gateway stops', async (t) => {
  const ended = [];
  const { call, control, dataDir, lines } = await serve(t, {
    async watch(_, { send, signal }) {
      ended.push(once(signal, 'abort'));
      await send('first');
      await ended.at(-1);
      return 'stopped';
    },
    async flood(_, { send }) {
      for (;;) await send('x'.repeat(65536));
    },
  });
  const leave = new AbortController();
  await t.rejects(call('watch', {}, { signal: leave.signal, onItem: () => leave.abort() }), {
    name: 'AbortError',
  });
  await ended[0];

  await dial(t, dataDir);
  const deaf = await dial(t, dataDir);
  deaf.write('{"command":"flood"}\n');
  await once(deaf, 'readable');
  t.equal(
    await call('watch', {}, { onItem: () => control.close() }),
    'stopped',
    'despite a mute client and a deaf one',
  );
  t.strictSame(lines, []);
});

t.test('the log is quiet, and JSON unless on a terminal', async (t) => {
  const { logger, lines } = capture();
  logger.info({}, 'routine');
  logger.warn({ level: 3, error: Object.assign(new Error('boom'), { code: 'EIO' }) }, '100%s full');
  t.equal(lines.length, 1);
  t.match(JSON.parse(lines[0]), {
    level: 'warn',
    time: /^\d{4}-.*Z$/,
    msg: '100%s full',
    _level: 3,
    error: { message: 'boom', code: 'EIO', stack: /boom/ },
  });
  const silent = capture({ level: 'silent' });
  silent.logger.error({}, 'unheard');
  t.strictSame(silent.lines, []);

  const terminal = capture({ level: 'debug' }, true);
  terminal.logger.debug({ from: 'C\u009b2J\u202e' }, 'a\u001b[31m\nb');
  t.equal(terminal.lines[0].slice(25), 'DEBUG a\\u001b[31m\\u000ab from="C\\u009b2J\\u202e"\n');
});

t.test('the log holds no secrets, and survives any details', async (t) => {
  const { logger, lines } = capture();
  const details = {
    deep: [{ mqtt: { password: 'hunter2' } }],
    secret: 'hunter2',
    url: new URL('mqtt://me:hunter2@broker'),
    raw: Buffer.from('hunter2'),
  };
  details.self = details;
  logger.error(details, 'cannot reach mqtts://me:hunter2@broker');
  t.notMatch(lines[0], 'hunter2');
  t.has(JSON.parse(lines[0]), { url: 'mqtt://[hidden]@broker', raw: '[7 bytes]', secret: '[hidden]' });
  logger.error(
    {
      get broken() {
        throw new Error('no');
      },
    },
    'still said',
  );
  t.equal(JSON.parse(lines[1]).msg, 'still said');
});
