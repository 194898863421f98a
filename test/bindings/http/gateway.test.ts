import { runGateway } from '../../support/gateway.js';
import { ResourceType, Status } from '../../support/names.js';
import { ask } from './support.js';
import t from '../../support/tap.js';

const from = (originator, headers) => ({
  'x-m2m-origin': originator,
  'x-m2m-ri': '1',
  'x-m2m-rvi': '3',
  ...headers,
});

t.test('a web client against the whole gateway', async (t) => {
  const gateway = await runGateway(t);
  const url = gateway.url('http');
  const create = (path, ty, content) =>
    ask(url, path, {
      method: 'POST',
      headers: from('Cpump', { 'content-type': `application/json;ty=${ty}` }),
      body: JSON.stringify(content),
    });
  const read = (path, originator = 'Cpump', headers = {}) =>
    ask(url, path, { headers: from(originator, headers) });

  const registered = await create('/gateway', 2, {
    'm2m:ae': { rn: 'pump', api: 'Npump', rr: false, srv: ['3'] },
  });
  t.match(registered, { status: 201, rsc: Status.created, headers: { 'content-location': '/gateway/pump' } });
  const { headers } = await create('/gateway/pump', 3, { 'm2m:cnt': { lbl: ['flow'] } });
  const container = headers['content-location'];
  t.strictSame((await read(`${container}%23lbl`)).json, { 'm2m:cnt': { lbl: ['flow'] } });
  t.strictSame((await read(`${container}?atrl=ty+cni`)).json, {
    'm2m:cnt': { ty: ResourceType.container, cni: 0 },
  });

  await gateway
    .as('Cpump', { serialization: 'cbor' })
    .make(container.slice(1), 'cin', { con: Buffer.from('hi') });
  t.equal((await read(`/~/mn-1${container}/la`)).json['m2m:cin'].con, 'aGk=');
  t.equal((await read('/gateway?fu=1&ty=3+4')).json['m2m:uril'].length, 2);
  t.match(await read(container, 'Cstranger'), { status: 403, rsc: Status.noPrivilege });

  t.equal((await read('/gateway', 'CAdmin')).status, 200, 'loopback is trusted here');
  for (const sign of [
    { host: 'page.example' },
    { origin: 'http://page.example' },
    { forwarded: 'for=127.0.0.1' },
  ]) {
    t.equal((await read('/gateway', 'CAdmin', sign)).status, 403, JSON.stringify(sign));
  }
});
