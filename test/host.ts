// A process that runs one test file after another for run.ts, each as a subtest, and reports its counts.
import { on } from 'node:events';
import root from 'tap';
import { enterFile } from './support/tap.js';

const timeout = Number(process.env.TAP_TIMEOUT) * 1000;

root.setTimeout(0);
root.test('files', async (files) => {
  // tap unrefs the channel, which would end this process between two files.
  process.channel.ref();
  for await (const [{ name }] of on(process, 'message')) {
    if (!name) break;
    let file;
    await files.test(name, { timeout }, async (t) => {
      enterFile((file = t));
      await import(`./${name}.test.js`);
    });
    const { pass, fail, skip, todo } = file.assertTotals;
    process.send({ counts: { ok: file.passing(), pass, fail, skip: skip + todo } });
  }
  process.disconnect();
});
