// After an orderly close, the kernel would go on sending requests that were given up.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { generate } from 'mqtt-packet';
import { BrokerConnection } from '../../../bindings/mqtt/connection.js';
import { testAuthority } from '../../support/certificates.js';
import t from '../../support/tap.js';

const pki = await testAuthority();
const CONNACK = generate({ cmd: 'connack', returnCode: 0, sessionPresent: false });
const FAULTS = { 'falls silent': [], 'sends what is no MQTT': [Buffer.from('30ffffffffff', 'hex')] };

t.jobs = 4;
for (const scheme of ['mqtt', 'mqtts']) {
  for (const [fault, bytes] of Object.entries(FAULTS)) {
    t.test(`an ${scheme} connection is reset when its broker ${fault}`, async (t) => {
      const server = scheme === 'mqtt' ? createServer() : createTlsServer(pki.server);
      await once(server.listen(0, '127.0.0.1'), 'listening');
      t.teardown(() => server.close());
      const url = new URL(`${scheme}://127.0.0.1:${server.address().port}`);
      const settings = {
        url,
        clientId: 'gateway',
        payloadBytes: 1024,
        keepAliveSeconds: 1,
        security: { ca: pki.ca },
      };
      const connection = new BrokerConnection(settings, () => {});
      const [socket] = await once(server, scheme === 'mqtt' ? 'connection' : 'secureConnection');
      socket.once('data', () => socket.write(CONNACK));
      const ending = once(socket, 'end').then(
        () => 'an orderly close',
        ({ code }) => code,
      );
      await connection.ready();
      for (const chunk of bytes) socket.write(chunk);
      t.equal(await ending, 'ECONNRESET');
      t.type(await connection.ended, 'string');
    });
  }
}
