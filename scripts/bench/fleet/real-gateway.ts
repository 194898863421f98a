// A whole gateway among the simulated ones, which must get through each step as they do.
import * as v from 'valibot';
import { statusSchema } from '../../../src/admin/command-schemas.js';
import { callControl } from '../../../src/admin/control-client.js';
import { until } from '../load.js';
import { connectTo, primitiveOf, setUpSite } from '../site.js';
import { type Installation, joinGateway } from './installation.js';

export interface RealGateway {
  isSynchronized(): Promise<boolean>;
  /** Posts readings to its one container, and waits until the IN-CSE has them. */
  send(count: number): Promise<void>;
  stop(): Promise<void>;
}

/** The IN-CSE must be running. The container has one reading from the start. */
export async function startRealGateway(cloud: Installation): Promise<RealGateway> {
  const installation = await joinGateway(cloud, '/mn-real');
  const { dataDir } = await installation.settings();
  const child = await installation.start();
  const connection = connectTo(child.url('http'), { cseId: 'mn-real' });
  const { write } = await setUpSite(connection.send);
  const isSynchronized = async (): Promise<boolean> => {
    const { uplink, outbox } = v.parse(statusSchema, await callControl(dataDir, 'status'));
    return uplink.configured && uplink.synchronized === true && outbox.backlog === 0;
  };
  let ahead = 1;
  return {
    isSynchronized,
    async send(count) {
      for (ahead -= count; ahead < 0; ahead++) await connection.send(primitiveOf(write));
      await until(isSynchronized, "the real gateway's readings", 100);
    },
    async stop() {
      await connection.close();
      await child.stop();
    },
  };
}
