// A process that runs one `postern` command after another, so that Node starts and the modules load only once.
// Each goes through the real entry point, and is over when nothing is left to wait for, as its own process would be.
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';

const [command, endMark] = process.argv.slice(2);

// The entry point adds a listener each time.
process.stdout.setMaxListeners(0);

process.on('message', async ({ args, cwd, env }) => {
  process.chdir(cwd);
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, env);
  process.argv = [process.execPath, fileURLToPath(command), ...args];
  // Node gives this code to a program that ends before its top-level await does.
  let unfinished = 13;
  process.once('beforeExit', () => {
    const code = process.exitCode ?? unfinished;
    process.exitCode = undefined;
    process.channel?.ref();
    for (const stream of [process.stdout, process.stderr]) stream.write(`${endMark}${code}\n`);
  });
  process.channel.unref();
  // A new URL makes Node run the entry point again, while what it imports stays loaded.
  await import(`${command}?run=${randomUUID()}`);
  unfinished = 0;
});
