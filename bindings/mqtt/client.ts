// Sends requests through the broker in an `mqtt://` or `mqtts://` URL.
import { randomBytes } from 'node:crypto';
import { readAddress } from '../../src/protocol/address.js';
import type { Client, PayloadLimits, SendOptions } from '../../src/protocol/binding.js';
import type { CseIdentity } from '../../src/protocol/identifiers.js';
import type { RequestPrimitive } from '../../src/protocol/primitive.js';
import { topicOf } from '../../src/protocol/mqtt-topic.js';
import { asString } from '../../src/util/value.js';
import { ConnectionPool } from './connection-pool.js';
import { type TopicRoute, routeOf } from './requester.js';
import { isRegistration } from './responder.js';
import { levelsOf } from './topics.js';

export function createMqttClient(home: CseIdentity, limits: PayloadLimits): Client {
  const pool = new ConnectionPool(home, limits);
  return {
    send: async (url, request, options) =>
      pool.send(url, routeFor(url, request, options, home), request, options),
    close: () => pool.close(),
  };
}

function routeFor(url: URL, request: RequestPrimitive, options: SendOptions, home: CseIdentity): TopicRoute {
  const from = asString(request.fr);
  // `C` and `S` ask the registrar to choose an ID.
  const known = from && !['C', 'S'].includes(from) ? from : undefined;
  const sender = options.sender ?? known ?? options.security?.identity ?? randomBytes(8).toString('hex');
  const topic = topicOf(url);
  if (topic !== undefined) return routeOf(topic, sender, home);
  const receiver = options.receiver ?? readAddress(asString(request.to) ?? '', home)?.host ?? home.id;
  return {
    kind: known === undefined && isRegistration(request) ? 'reg_req' : 'req',
    originator: levelsOf(sender, home)[0],
    receiver: levelsOf(receiver, home)[0],
    format: options.serialization,
  };
}
