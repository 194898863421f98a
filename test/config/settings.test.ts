import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parse } from 'yaml';
import { readDocument } from '../../src/config/document.js';
import { loadSettings } from '../../src/config/load.js';
import { settingsTree, settingsIn, variableOf } from '../../src/config/schema-tree.js';
import { parseSettings } from '../../src/config/parse.js';
import { homeOf } from '../../src/config/schema.js';
import { yamlOf } from '../../src/config/template.js';
import { UsageError } from '../../src/protocol/errors.js';
import { Privilege } from '../support/names.js';
import t from '../support/tap.js';

const folder = t.testdir();
const file = join(folder, 'site.yaml');

function load(content, env = {}, dev = false) {
  writeFileSync(file, content);
  return loadSettings({ file, env, dev });
}

async function complaint(content, env = {}, dev = false) {
  const error = await load(content, env, dev).catch((thrown) => thrown);
  return error instanceof UsageError ? error.message.replace(file, 'site.yaml') : error;
}

t.test('the defaults are closed to the network', async (t) => {
  const settings = await loadSettings({ env: {} });
  t.strictSame(settings, parseSettings({}));
  t.strictSame(homeOf(settings), { spId: '//example.org', id: '/mn-1', name: 'gateway' });
  t.equal(settings.dataDir, resolve('data'));
  t.strictSame(settings.admin, { originator: 'CAdmin', trustLoopback: false });
  t.strictSame(settings.coap, { host: '127.0.0.1', port: 5683 });
  t.strictSame(settings.http, { host: '127.0.0.1', port: 8080, publicFleetMetrics: false });
  t.has(settings.mqtt, { host: '127.0.0.1', port: 1883, brokerProvesIdentities: false });
  t.strictSame(settings.registration, { aes: ['C*', 'S*'], cses: [] });
  t.equal(settings.limits.payloadBytes, 262144);
  t.equal(settings.upstream, undefined);
  t.strictSame(parseSettings(settings), settings, 'settings are valid input');
  settings.registration.cses.push('/mn-2');
  t.strictSame(parseSettings({}).registration.cses, [], 'two gateways share no list');
});

t.test('a file reads the same however it was saved', async (t) => {
  const text =
    'cse:\n  name: plant # Küche\ncoap:\n  port: 0\nmqtt: false\nregistration:\n  aes:\n    - Cpump*\n';
  const expected = await load(text);
  t.has(expected, {
    cse: { name: 'plant' },
    coap: { port: 0 },
    mqtt: false,
    registration: { aes: ['Cpump*'] },
  });
  const forms = {
    'byte-order mark': `\uFEFF${text}`,
    'UTF-16 LE': Buffer.from(`\uFEFF${text}`, 'utf16le'),
    'UTF-16 BE': Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
    'UTF-16 without a mark': Buffer.from(text, 'utf16le'),
    CRLF: text.replaceAll('\n', '\r\n'),
    CR: text.replaceAll('\n', '\r'),
    'trailing spaces': text.replaceAll('\n', ' \t\n'),
    'no-break spaces': text.replace(' # Küche', '').replaceAll(' ', '\u00a0'),
    'quotes and padding': text.replace('plant', '" plant "').replace('0', '"0"').replace('false', '"False"'),
    JSON: JSON.stringify(parse(text), null, '\t'),
    'JSON with a padded key': JSON.stringify(parse(text)).replace('"name"', '"name "'),
  };
  for (const [name, content] of Object.entries(forms)) t.strictSame(await load(content), expected, name);
});

t.test('each fault is one line with its place and cause', async (t) => {
  const broker = 'mqtt:\n  url: mqtt://127.0.0.1\n';
  const cases = [
    ['coap:\n  host: ::1\n  prot: 1', ':3: coap.prot is not a setting; did you mean coap.port?'],
    ['data_dir: x', ':1: data_dir is not a setting; did you mean dataDir?'],
    ['trustLoopback: true', ':1: trustLoopback is not a setting; did you mean admin.trustLoopback?'],
    ['coap.port: 1', ':1: coap.port is not a setting; write each part of the name as a nested key'],
    ['log:\n  colour: 1', ':2: log.colour is not a setting; the keys here are level, format'],
    ['{"__proto__": {}}', ':1: __proto__ is not a setting'],
    ['{\n"http": {\n"port": 70000}}', ':3: http.port must be a whole number from 0 to 65535, not 70000'],
    ['coap: off', ':1: coap must be a section of keys, or false, not "off"'],
    ['admin: []', ':1: admin must be a section of keys, not a list'],
    ['requireAuthentication: yes', ':1: requireAuthentication must be true or false, not "yes"'],
    ['registration:\n  aes:', ':2: registration.aes has no value; it must be a list, or [] for none'],
    [
      'registration:\n  cses:\n    - /mn-2\n    - mn-3',
      ':4: registration.cses[1] must be an ID or a pattern',
    ],
    ['\nupstream:\n  id: /in-1', ':2: upstream.url is missing'],
    ['coap:\n  host: 010.0.0.1', ':2: coap.host must be an IP address or a host name'],
    ['limits: { nameLength: 256 }', ':1: limits.nameLength must be a whole number from 1 to 255'],
    ['- a', ':1: the configuration must be a section of keys, not a list'],
    ['coap: {}\nhttp: {}\ncoap: {}', ':3: "coap" is given twice, first on line 1'],
    ['{"coap": {"port": 1,\n"port": 2}}', ':2: "port" is given twice, first on line 1'],
    ['coap:\n\tport: 1', ':2: this line is indented with a tab'],
    ['coap:\n  port: 0777', ':2: a number with a leading zero'],
    ['{"limits": {"results": 9007199254740993}}', ':1: this number is too large'],
    ['dataDir: “data”', ':1: these are typographic quotes'],
    ['registration:\n  aes: [*pump]', ':2: a value that starts with * must stand in quotes'],
    ['cse: &a\n  id: *a', ':2: this alias stands inside what it names'],
    ['coap: {}\n---\nhttp: {}', ':2: a second document starts here'],
    ['```yaml\ncoap: {}\n```', ':1: this is a Markdown code fence'],
    ['// mine\n{\n"coap": {}\n}', ':1: a comment must start with #'],
    ['', ':1: the file is empty'],
    [Buffer.from('coap: {}\ndataDir: Küche', 'latin1'), ':2: a character here is in an old code page'],
    ['http:\n  port: 1883', ':2: http.port is 1883, and so is mqtt.port'],
    ['admin:\n  originator: /mn-1', ':2: admin.originator must differ from cse.id'],
    [
      'upstream:\n  id: /in-1\n  name: cloud\n  url: mqtt://cloud.example',
      ':4: upstream.url leaves this machine without TLS',
    ],
    ['tls:\n  cert: a.pem', ':2: tls.cert needs tls.key'],
    ['mqtt:\n  brokerProvesIdentities: true', ':2: mqtt.brokerProvesIdentities is for an external broker'],
    [`${broker}  tlsPort: 8883`, ':3: mqtt.tlsPort is for the embedded broker'],
    [`${broker}  ca: ca.pem`, ':3: mqtt.ca needs an mqtts:// URL'],
    [
      'access:\n  locations:\n    - { originators: [all], latitude: 1 }',
      ':3: access.locations[0] needs both',
    ],
  ];
  for (const [content, expected] of cases) {
    const message = await complaint(content);
    t.equal(message.slice(0, 9 + expected.length), `site.yaml${expected}`);
    t.notMatch(message, '\n');
  }
  await t.rejects(loadSettings({ file: join(folder, 'none'), env: {} }), {
    message: /none: there is no such file$/,
  });
});

t.test('a message never repeats a password', async (t) => {
  t.equal(
    await complaint('mqtt:\n  password: 424242'),
    'site.yaml:2: mqtt.password must be text; if that is text, put it in quotes',
  );
  t.equal(
    await complaint('mqtt:\n  url: mqtt://me:424242@127.0.0.1'),
    'site.yaml:2: mqtt.url must be a URL (mqtt, mqtts) with no login in it',
  );
  for (const password of [
    '|424242',
    '>424242',
    '"\\x4z424242"',
    '!424242',
    '*424242',
    '"a"424242',
    '@424242',
    ']424242',
  ]) {
    t.match(await complaint(`mqtt:\n  password: ${password}`), /^site.yaml:2: (?!.*4242)/, password);
  }
});

t.test('paths start from the file, but those in variables from the working directory', async (t) => {
  const settings = await load('tls: { cert: a.pem, key: a.key }\nspecializations: [x, /y]', {
    POSTERN_TLS_KEY: 'b.key',
  });
  t.equal(settings.dataDir, join(folder, 'data'));
  t.has(settings.tls, { cert: join(folder, 'a.pem'), key: resolve('b.key') });
  t.strictSame(settings.specializations, [join(folder, 'x'), '/y']);
  const { authorization, routing } = await load('{}', {
    POSTERN_AUTHORIZATION_ISSUERS: '[{"id": "example.org", "key": "issuer.pem"}]',
    POSTERN_ROUTING_DOWNLINKS: '[{"id": "/mn-2", "url": "https://127.0.0.1", "ca": "ca.pem"}]',
  });
  t.strictSame(
    [authorization.issuers[0].key, routing.downlinks[0].ca],
    [resolve('issuer.pem'), resolve('ca.pem')],
    'also inside JSON',
  );
});

t.test('a URL that is refused for its login is not repeated', async (t) => {
  const url = 'https://kim:hunter2@127.0.0.1/';
  for (const settings of [
    { authorization: { servers: [url] } },
    { authorization: { servers: url } },
    { authorization: { defaultServer: url } },
    { authorization: { issuers: [{ id: 'example.org', url }] } },
    { upstream: url },
    { upstream: { url: 'http://127.0.0.1', id: '/in-1', name: 'cloud', poa: url } },
    { mqtt: { host: url } },
  ]) {
    const message = await complaint(JSON.stringify(settings));
    t.match(message, /^site.yaml:1: \S+ must be /);
    t.notMatch(message, 'hunter2');
  }
});

t.test('variables override the file', async (t) => {
  const settings = await load('coap: { port: 1, host: "::1" }\nhttp: false', {
    POSTERN_COAP_PORT: '2',
    POSTERN_COAP_DTLS_PORT: '3',
    POSTERN_HTTP_PORT: '4',
    POSTERN_MQTT_URL: 'mqtt://127.0.0.1',
    POSTERN_MQTT_PROTOCOL_VERSION: '5',
    POSTERN_MQTT_USERNAME: 'true',
    POSTERN_MQTT_PASSWORD: ' 007',
    POSTERN_REGISTRATION_AES: '',
    POSTERN_REGISTRATION_CSES: '/mn-2, /mn-3',
    POSTERN_TLS_IDENTITIES: '{"pump 7": "Cpump"}',
    HOME: '/',
  });
  t.strictSame(settings.coap, { host: '::1', port: 2, dtlsPort: 3 });
  t.equal(settings.http, false, 'a key does not turn a binding on');
  t.hasStrict(settings.mqtt, { protocolVersion: 5, username: 'true', password: ' 007' });
  t.strictSame(settings.registration, { aes: [], cses: ['/mn-2', '/mn-3'] });
  t.strictSame(settings.tls.identities, { 'pump 7': 'Cpump' });
  t.has(
    await loadSettings({
      env: { POSTERN_CONFIG: file, POSTERN_HTTP: 'true', POSTERN_COAP: 'true', POSTERN_MQTT: 'false' },
    }),
    {
      coap: { port: 1 },
      http: { port: 8080 },
      mqtt: false,
    },
  );
  t.equal(
    await complaint('{}', { POSTERN_COAP_PROT: '1' }),
    'POSTERN_COAP_PROT is not a setting; did you mean POSTERN_COAP_PORT?',
  );
  t.match(
    await complaint('coap: { port: 1 }', { POSTERN_COAP_PORT: '' }),
    /^POSTERN_COAP_PORT: coap.port must be a whole/,
  );
  t.match(await complaint('coap: { port: x }', { POSTERN_COAP: 'true' }), /^site.yaml:1: coap.port/);
  t.match(
    await complaint('{}', { POSTERN_TLS_IDENTITIES: 'a=b' }),
    /^POSTERN_TLS_IDENTITIES must be .* in JSON$/,
  );
  const names = settingsIn(settingsTree()).map(({ path }) => variableOf(path));
  t.equal(new Set(names).size, names.length, 'no two settings share a variable');
});

t.test('--dev trusts loopback, and listens nowhere else', async (t) => {
  t.equal(
    (await load('admin: { trustLoopback: false }\nhttp: { host: localhost }', {}, true)).admin.trustLoopback,
    true,
  );
  for (const binding of ['coap', 'mqtt', 'http']) {
    t.equal(
      await complaint(`${binding}:\n  host: 0.0.0.0`, {}, true),
      `site.yaml:2: ${binding}.host is 0.0.0.0, but --dev listens on loopback only`,
    );
  }
});

t.test('a document finds the line of a path, through aliases and in JSON', async (t) => {
  writeFileSync(
    file,
    'rule: &rule\n  acop: 2\ncases:\n  - name: a\n  - name: b\n    acr: *rule\n  - <<: *rule\n',
  );
  const document = await readDocument(file);
  t.strictSame(document.value.cases, [
    { name: 'a' },
    { name: 'b', acr: { acop: Privilege.retrieve } },
    { acop: Privilege.retrieve },
  ]);
  t.equal(document.placeOf(['cases', 1]), `${file}:5`);
  t.equal(document.placeOf(['cases', 1, 'acr', 'acop']), `${file}:2`);
  t.equal(document.placeOf(['cases', 0, 'absent', 3]), `${file}:4`);
  writeFileSync(file, '{"a\\":": "\\\\",\n"b": [1,\n2]}');
  const json = await readDocument(file);
  t.strictSame(json.value, { 'a":': '\\', b: [1, 2] });
  t.equal(json.placeOf(['b', 1]), `${file}:3`);
});

t.test('the shipped files are current and valid', async (t) => {
  const run = spawnSync(process.execPath, ['dist/scripts/config-docs.js', '--check'], { encoding: 'utf8' });
  t.strictSame([run.status, run.stderr], [0, '']);
  const defaults = parseSettings({}, 'config');
  t.strictSame(await loadSettings({ file: 'config/default.yaml', env: {} }), defaults);
  const uncommented = parse(readFileSync('config/default.yaml', 'utf8').replace(/^( *)# /gm, '$1'));
  for (const { path, node } of settingsIn(settingsTree()).filter(({ node }) => node.kind !== 'section')) {
    t.strictSame(
      path.reduce((at, key) => at[key], uncommented),
      node.fallback ?? node.example,
      path.join('.'),
    );
  }
  t.equal((await loadSettings({ file: 'config/gateway.yaml', env: {} })).upstream.id, '/in-1');
  t.equal((await loadSettings({ file: 'config/in-cse.yaml', env: {} })).cse.role, 'in');
  const awkward = ['true', '007', '::', '*a', 'a: b', 'a #b', '/x y', '1.5', '', 'a,b'];
  t.strictSame(parse(yamlOf(awkward)), awkward);
});
