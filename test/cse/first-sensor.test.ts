import { ALL, runGateway } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import t from '../support/tap.js';

t.test(
  'a sensor posts, an application reads, a stranger is refused, and all of it outlasts a restart',
  async (t) => {
    let gateway = await runGateway(t);
    const sensor = gateway.as('Csensor', { serialization: 'cbor' });
    await sensor.register('sensor');
    const policy = await sensor.policy('gateway/sensor', [
      { acor: ['Csensor'], acop: ALL },
      { acor: ['Capp'], acop: Privilege.retrieve },
    ]);
    await sensor.make('gateway/sensor', 'cnt', { rn: 'temperature', mni: 2, acpi: [policy.ri] });
    for (const con of [20, 21, 21.5]) await sensor.make('gateway/sensor/temperature', 'cin', { con });

    for (const moment of ['before', 'after']) {
      const read = (from) => gateway.as(from, { via: 'mqtt' }).retrieve('gateway/sensor/temperature/la');
      t.match(await read('Capp'), { rsc: Status.ok, body: { con: 21.5, st: 3 } }, `${moment} the restart`);
      t.equal((await read('Cstranger')).rsc, Status.noPrivilege);
      t.match((await gateway.as('Capp').retrieve('gateway/sensor/temperature')).body, { cni: 2, cbs: 6 });
      await gateway.close();
      if (moment === 'before') gateway = await runGateway(t, gateway.settings);
    }
  },
);
