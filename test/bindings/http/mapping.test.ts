import { httpStatusOf } from '../../../bindings/http/status.js';
import { Status } from '../../support/names.js';
import { ask, raw, serve } from './support.js';
import t from '../../support/tap.js';

const post = (type, body, headers) => ({
  method: 'POST',
  headers: { 'content-type': type, ...headers },
  body,
});

t.test('methods, paths and queries become a primitive', async (t) => {
  const { url, calls } = await serve(t);
  const cases = [
    ['/gateway/a', {}, { op: 2, to: 'gateway/a' }],
    ['/~/mn-1/gateway', { method: 'DELETE' }, { op: 4, to: '/mn-1/gateway' }],
    ['/_/example.org/mn-1/x', {}, { op: 2, to: '//example.org/mn-1/x' }],
    ['/%7E/mn-1/caf%C3%A9%23lbl', {}, { op: 2, to: '/mn-1/café#lbl' }],
    ['/a?rcn=1#lbl', {}, { op: 2, to: 'a#lbl', rcn: 1 }],
    ['/a%2523', {}, { op: 2, to: 'a%23' }],
    ['http://127.0.0.1/a/b?', {}, { op: 2, to: 'a/b' }],
    ['/a?atrl=ri+lbl', {}, { op: 2, to: 'a', pc: { 'm2m:atrl': ['ri', 'lbl'] } }],
    ['/a?ty=2+3%204&&ty=9&lbl=x%26y', {}, { op: 2, to: 'a', fc: { ty: [2, 3, 4, 9], lbl: ['x&y'] } }],
    ['/a?con=1+1=2', {}, { op: 2, to: 'a', fc: { atr: [{ nm: 'con', val: '1+1=2' }] } }],
    ['/a', post('application/json;ty=3', '{"a":1}'), { op: 1, to: 'a', ty: 3, pc: { a: 1 } }],
    ['/a', post('Application/JSON; charset=utf-8; TY="4"', '{}'), { op: 1, to: 'a', ty: 4, pc: {} }],
    ['/a', post('application/vnd.onem2m-ntfy+json', '{}'), { op: 5, to: 'a', pc: {} }],
    ['/a', post('application/vnd.onem2m-res+cbor; ty=3', Buffer.of(0xa0)), { op: 1, to: 'a', ty: 3, pc: {} }],
    ['/a', { ...post('application/json;ty=3', '{}'), method: 'PUT' }, { op: 3, to: 'a', pc: {} }],
    ['/a', { headers: { 'content-type': 'application/xml' } }, { op: 2, to: 'a' }],
    ['/a', { headers: { authorization: 'a.b.c+ d.e.f' } }, { op: 2, to: 'a', tkns: ['a.b.c', 'd.e.f'] }],
    ['/a', { headers: { authorization: 'Bearer a.b.c' } }, { op: 2, to: 'a', tkns: ['a.b.c'] }],
  ];
  for (const [path, options, expected] of cases) {
    await ask(url, path, options);
    t.strictSame(calls.pop()?.request, expected, path);
  }
});

t.test('every request header of TS-0009 is read', async (t) => {
  const { url, calls } = await serve(t);
  const headers = {
    'X-M2M-Origin': 'Cpump',
    'x-m2m-ri': '007',
    'X-M2M-RVI': '3',
    'X-M2M-GID': 'g1',
    'X-M2M-RTU': 'http://a/x&http://b/y',
    'X-M2M-OT': '20260101T000000',
    'X-M2M-RST': '20260101T000001',
    'X-M2M-RET': '5000',
    'X-M2M-OET': '20260101T000002',
    'X-M2M-EC': '2',
    'X-M2M-VSI': 'vendor',
    'X-M2M-AS': 'aa==+ bb==',
  };
  await ask(url, '/a?rt=2', { headers });
  t.strictSame(calls[0].request, {
    op: 2,
    to: 'a',
    fr: 'Cpump',
    rqi: '007',
    rvi: '3',
    gid: 'g1',
    rt: { rtv: 2, nu: ['http://a/x', 'http://b/y'] },
    ot: '20260101T000000',
    rset: '20260101T000001',
    rqet: 5000,
    oet: '20260101T000002',
    ec: 2,
    vsi: 'vendor',
    aus: ['aa==', 'bb=='],
  });
  t.strictSame(calls[0].peer, {
    via: 'http',
    address: '127.0.0.1',
    identity: undefined,
    serialization: 'json',
  });
});

t.test('every response header of TS-0009 is written', async (t) => {
  const ltia = [
    { lti: 'l1', tkid: 't1' },
    { lti: 'l2', tkid: 't2' },
  ];
  const response = {
    rsc: Status.ok,
    rqi: 'r',
    rvi: '4',
    fr: '/mn-1',
    ot: 'a',
    rset: 'b',
    ec: 2,
    cnst: 1,
    cnot: 10,
  };
  const { url } = await serve(t, {
    answer: () => ({ ...response, ati: { ltia }, asri: true, vsi: 'x\r\nA: b' }),
  });
  const { headers } = await ask(url, '/a');
  t.strictSame(Object.fromEntries(Object.entries(headers).filter(([name]) => /^(x-m2m|a$)/.test(name))), {
    'x-m2m-rsc': '2000',
    'x-m2m-origin': '/mn-1',
    'x-m2m-ri': 'r',
    'x-m2m-rvi': '4',
    'x-m2m-ot': 'a',
    'x-m2m-rst': 'b',
    'x-m2m-ec': '2',
    'x-m2m-ati': 'l1:t1+l2:t2',
    'x-m2m-cts': '1',
    'x-m2m-cto': '10',
    'x-m2m-asri': 'true',
  });
  t.equal(headers['cache-control'], 'no-store');
  t.equal(headers['content-type'], undefined, 'no type without content');
  t.match(await raw(url, 'GET /a HTTP/1.0\r\n\r\n'), /^HTTP\/1.1 200 \r\n/, 'no reason phrase');
});

t.test('status codes', async (t) => {
  const expected = {
    200: [2000, 2002, 2004],
    201: [2001],
    202: [1000, 1002],
    400: [4000, 4102, 4110, 6010, 4999],
    403: [4101, 4103, 4106, 4107, 4108, 4109, 4117, 4126, 5105, 5203, 5205],
    404: [4004, 5103, 5107],
    405: [4005],
    406: [5207],
    409: [4104, 4105, 5106],
    415: [4015],
    500: [5000, 5204, 5209, 6020],
    501: [4001, 4125, 5001, 5206],
    504: [4008],
  };
  for (const [status, codes] of Object.entries(expected)) {
    t.strictSame([...new Set(codes.map(httpStatusOf))], [Number(status)]);
  }
});

t.test('Content-Location is the path of what was created', async (t) => {
  const { url } = await serve(t, { answer: ({ pc }) => ({ rsc: Status.created, pc }) });
  const locationOf = async (pc) =>
    (await ask(url, '/~/mn-1/gateway/', post('application/json;ty=3', JSON.stringify(pc)))).headers[
      'content-location'
    ];
  t.equal(await locationOf({ 'm2m:uri': 'gateway/é' }), '/gateway/%C3%A9');
  t.equal(await locationOf({ 'm2m:rce': { uri: '/in-1/cloud/x' } }), '/~/in-1/cloud/x');
  t.equal(await locationOf({ 'm2m:cnt': { rn: 'box' } }), '/~/mn-1/gateway/box');
  t.equal(await locationOf({ 'm2m:agr': {} }), undefined);
  t.equal(await locationOf(undefined), undefined);
});

t.test('Accept chooses the type of the answer', async (t) => {
  const { url, calls } = await serve(t, { answer: () => ({ rsc: Status.ok, pc: {} }) });
  const cases = {
    '*/*': 'application/json',
    'application/cbor': 'application/cbor',
    'application/vnd.onem2m-res+json': 'application/vnd.onem2m-res+json',
    'application/xml, application/cbor;q=0.2': 'application/cbor',
    'application/json;q=0.5, application/cbor': 'application/cbor',
    '*/*, application/cbor': 'application/cbor',
    'text/html, application/xml;q=0.9, */*;q=0.8': 'application/json',
  };
  for (const [accept, type] of Object.entries(cases)) {
    const { headers, bytes } = await ask(url, '/a', { headers: { accept } });
    t.same(
      [headers['content-type'], bytes.toString('hex')],
      [type, type.endsWith('cbor') ? 'a0' : '7b7d'],
      accept,
    );
    t.equal(calls.pop().peer.serialization, type.slice(-4));
  }
  const { headers } = await ask(url, '/a', post('application/cbor', Buffer.of(0xa0)));
  t.equal(headers['content-type'], 'application/cbor', 'without Accept, the type of the request');
});

t.test('bad input is refused with its cause, and never reaches the core', async (t) => {
  const { url, calls } = await serve(t);
  const cases = [
    ['/a', post('application/xml;ty=3', '<a/>'), 415, Status.unsupportedMediaType, /application\/xml/],
    ['/a', { method: 'PUT', body: '{}' }, 415, Status.unsupportedMediaType, /Content-Type/],
    [
      '/a',
      post('application/json', '{}', { 'content-encoding': 'gzip' }),
      415,
      Status.unsupportedMediaType,
      /gzip/,
    ],
    [
      '/a',
      post('application/json;ty=3', '{}', { accept: 'application/xml' }),
      406,
      Status.notAcceptable,
      /Accept/,
    ],
    ['/a', { headers: { accept: 'application/json;q=0' } }, 406, Status.notAcceptable, /Accept/],
    ['/a', post('application/json;ty=', '{}'), 400, Status.badRequest, /ty/],
    ['/a', post('application/json;ty=3', '{"a":'), 400, Status.badRequest, /JSON/],
    ['/a?atrl=rn', post('application/json', '{}'), 400, Status.badRequest, /atrl/],
    ['/a%zz', {}, 400, Status.badRequest, /percent/],
    ['/a?lbl=%ff', {}, 400, Status.badRequest, /percent/],
    ['/a?rcn=x', {}, 400, Status.badRequest, /rcn/],
    ['*', {}, 400, Status.badRequest, /not a path/],
    ['/a', { headers: { authorization: 'Negotiate abc' } }, 400, Status.badRequest, /Authorization/],
    ['/a', { method: 'PATCH' }, 405, Status.operationNotAllowed, /PATCH/],
  ];
  const refuses = async ([path, options, status, rsc, cause]) => {
    const answer = await ask(url, path, { ...options, headers: { ...options.headers, 'x-m2m-ri': 'r1' } });
    t.match(answer, { status, rsc, cause, headers: { 'x-m2m-ri': 'r1' } }, String(cause));
  };
  for (const refused of cases) await refuses(refused);
  t.match(await ask(url, '/a', { method: 'HEAD' }), {
    status: 405,
    headers: { allow: 'GET, POST, PUT, DELETE' },
  });
  t.strictSame(calls, []);
});

t.test('three paths go to the pages, and a fault costs one request', async (t) => {
  const { url, calls, logs } = await serve(t, {
    pages(name, request, response) {
      if (request.method === 'PUT') throw new Error('broken page');
      response.end(name);
    },
    answer({ to }) {
      if (to === 'fault') throw new Error('private detail');
      return { rsc: Status.ok };
    },
  });
  await t.rejects(ask(url, '/_/health', { method: 'PUT' }));
  t.match(await ask(url, '/fault'), { status: 500, rsc: Status.internalError, cause: /^internal error/ });
  t.equal(logs.filter(({ level }) => level === 'error').length, 2);
  for (const path of ['/_/health', '/_/metrics?x=1', '/_/console', '/_/console/app.js']) {
    t.equal(String((await ask(url, path)).bytes), /\w{2,}/.exec(path)[0]);
  }
  await ask(url, '/_/console.example.org/mn-1');
  t.equal(calls.at(-1).request.to, '//console.example.org/mn-1');
});
