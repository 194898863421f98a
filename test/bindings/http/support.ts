import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { startHttp } from '../../../bindings/http/server.js';
import { bindingContext } from '../../support/binding.js';
import { Status } from '../../support/names.js';

/** The binding on free ports. What is not `settings`, `pages` or `timeouts` goes to `bindingContext`. */
export async function serve(t, { settings, pages, timeouts, ...parts } = {}) {
  const context = bindingContext(parts);
  const binding = await startHttp(
    { host: '127.0.0.1', port: 0, ...settings },
    context,
    pages ?? ((name, _request, response) => response.end(name)),
    timeouts,
  );
  t.teardown(() => binding.close());
  const [url, secureUrl] = binding.urls.map((address) => new URL(address));
  return { ...context, binding, url, secureUrl };
}

/** One request through Node's own client, on a connection of its own unless `agent` is given. */
export async function ask(url, path, { body, ...options } = {}) {
  const request = (url.protocol === 'https:' ? https : http).request(url, { path, agent: false, ...options });
  request.on('error', () => {});
  const [response] = await once(request.end(body), 'response');
  const bytes = Buffer.concat(await response.toArray());
  const { statusCode: status, headers } = response;
  const json = headers['content-type']?.endsWith('json') && bytes.length > 0 ? JSON.parse(bytes) : undefined;
  return { status, headers, bytes, json, rsc: Number(headers['x-m2m-rsc']), cause: json?.['m2m:dbg'] };
}

export async function open(url) {
  const socket = connect(Number(url.port), url.hostname).on('error', () => {});
  await once(socket, 'connect');
  return socket;
}

/** All that the server sends in answer to `bytes`, until it closes the connection. */
export async function raw(url, bytes) {
  const socket = await open(url);
  socket.write(bytes);
  return text(socket).catch(() => '');
}

export function closed(socket) {
  return new Promise((resolve) => (socket.closed ? resolve() : socket.resume().once('close', resolve)));
}

/** An `answer` that holds its requests until `release()`. `reached` resolves at the first. */
export function heldAnswer(pc) {
  const held = {};
  const released = new Promise((resolve) => (held.release = resolve));
  held.reached = new Promise((resolve) => {
    held.answer = async ({ rqi }) => {
      resolve();
      await released;
      return { rsc: Status.ok, rqi, pc };
    };
  });
  return held;
}
