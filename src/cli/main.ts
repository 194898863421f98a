#!/usr/bin/env node
/** Made from start-entry.ts by scripts/bundle.ts. */
const START_BUNDLE = new URL('../../bundle/start-entry.js', import.meta.url);

if (process.argv[2] === 'start') {
  // Until the command listens for it, a SIGHUP would end the process.
  process.on('SIGHUP', () => {});
  (await import('./v8-flags.js')).keepMemorySmall();
  await import(START_BUNDLE.href);
} else {
  const { loadCommands, runProgram } = await import('./program.js');
  await runProgram(await loadCommands(process.argv[2]));
}
