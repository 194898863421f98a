// The guard as a pure function: nothing here opens a socket or looks up a name.
import { parseSettings } from '../../src/config/parse.js';
import { EgressRules } from '../../src/network/egress-rules.js';
import { nameOf } from '../../src/network/outbox/drop-counter.js';
import { millisecondsOf } from '../../src/protocol/duration.js';
import { splitEntry } from '../../src/services/subscriptions/recipients.js';
import t from '../support/tap.js';

function judge(delivery, reserved = []) {
  const destinations = new EgressRules(parseSettings({ delivery }).delivery);
  const surroundings = { reserved, local: () => ['192.0.2.7', '2001:db8::7'] };
  return (address, port = 80, host = address) =>
    destinations.refusalOf(host, { address, port }, surroundings);
}

t.test('link-local addresses are refused by default, in every spelling', async (t) => {
  const refusalOf = judge({});
  const ipv4 = ['169.254.0.1', '169.254.255.255', '224.0.1.187', '255.255.255.255'];
  const wrapped = ['::ffff:169.254.7.7', '::FFFF:a9fe:707', '0:0:0:0:0:ffff:a9fe:0707', '::169.254.7.7'];
  const translated = ['::ffff:0:a9fe:707', '64:ff9b::a9fe:707', '2002:a9fe:707::1'];
  for (const address of [...ipv4, ...wrapped, ...translated, 'fe80::1', 'FEBF::1%eth0', 'ff02::fd'])
    t.match(refusalOf(address), /link-local/, address);
  t.match(refusalOf('169.254.7.7', 80, 'innocent.example'), /link-local/, 'behind a name');
  for (const text of ['0xa9fe0707', '2851997447', '0251.254.7.7', ''])
    t.match(refusalOf(text), /not an IP/, text);
  for (const address of [
    '169.253.255.255',
    '169.255.0.0',
    '127.0.0.1',
    '::1',
    '192.0.2.1',
    'fec0::1',
    '2001:db8::1',
  ])
    t.equal(refusalOf(address), undefined, address);
});

t.test("the gateway's own listeners are refused, and nothing beside them", async (t) => {
  const reserved = [
    { address: '127.0.0.1', port: 8080 },
    { address: '0.0.0.0', port: 1883 },
  ];
  const refusalOf = judge({ allow: ['0.0.0.0/0', '::/0'] }, reserved);
  for (const address of ['127.0.0.1', '::ffff:127.0.0.1', '::ffff:7f00:1', '0.0.0.0', '::'])
    t.match(refusalOf(address, 8080), /the gateway/, address);
  for (const address of ['127.9.9.9', '::1', '192.0.2.7', '::ffff:192.0.2.7', '2001:DB8:0::7'])
    t.match(refusalOf(address, 1883), /the gateway/, address);
  t.equal(refusalOf('127.0.0.1', 8081), undefined);
  t.equal(refusalOf('192.0.2.7', 8080), undefined);
  t.equal(refusalOf('192.0.2.8', 1883), undefined);
});

t.test('the operator limits where URLs lead', async (t) => {
  const refusalOf = judge({
    allow: ['192.0.2.0/24', '*.example.org', 'hub'],
    deny: ['192.0.2.9', 'bad.example.org', '127.0.0.0/8'],
  });
  t.equal(refusalOf('192.0.2.1'), undefined);
  t.equal(refusalOf('::ffff:192.0.2.1'), undefined);
  t.equal(refusalOf('198.51.100.1', 80, 'App.Example.org.'), undefined);
  t.equal(refusalOf('198.51.100.1', 80, 'hub'), undefined);
  for (const host of ['198.51.100.1', 'example.org', 'notexample.org', 'a.example.org.test'])
    t.match(refusalOf('198.51.100.1', 80, host), /delivery.allow/, host);
  for (const address of ['192.0.2.9', '64:ff9b::c000:209', '0.0.0.0'])
    t.match(refusalOf(address, 80, 'hub'), /delivery.deny/, address);
  t.match(refusalOf('192.0.2.1', 80, 'BAD.example.org'), /delivery.deny/);
  t.match(refusalOf('169.254.7.7', 80, 'hub'), /link-local/, 'an allowed name opens no link-local address');
  t.match(judge({ allow: ['0.0.0.0/0'] })('169.254.7.7'), /link-local/);
  t.equal(judge({ allow: ['169.254.7.0/24'] })('169.254.7.7'), undefined, 'a block that means it does');
  t.match(judge({ allow: [] })('192.0.2.1'), /delivery.allow/);
  for (const entry of ['10.0.0.0/33', '10.1', 'http://hub', '*'])
    t.throws(() => judge({ deny: [entry] }), /delivery.deny/, entry);
});

t.test('small readers', async (t) => {
  t.same(['PT0.25S', 'PT1M', 'P1DT1H'].map(millisecondsOf), [250, 60_000, 90_000_000]);
  for (const bad of ['P', 'PT', 'P1DT', 'PT0S', '-PT1S', '10', 10])
    t.equal(millisecondsOf(bad), undefined, String(bad));
  t.same(splitEntry('http://h/p?a=1&ct=cbor'), { address: 'http://h/p?a=1', serialization: 'cbor' });
  t.same(splitEntry('http://h/p?ct=json&a=1'), { address: 'http://h/p?a=1', serialization: 'json' });
  t.equal(splitEntry('http://h/p?act=x').address, 'http://h/p?act=x');
  t.equal(
    nameOf({ kind: 'notification', target: 'https://me:secret@h:1/key?x' }),
    'notification for https://h:1',
  );
});
