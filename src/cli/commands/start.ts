import type { Command } from 'commander';
import { createLogger } from '../../admin/logger.js';
import { exposureWarnings } from '../../authentication/security-warnings.js';
import { type CommonOptions, configOption, example, settingsFrom } from '../options.js';
import { print, printError } from '../output.js';
import { pauseOptimizer } from '../v8-flags.js';

const DRAIN_SECONDS = 20;

export function define(command: Command): void {
  command
    .description('run the gateway until SIGTERM or SIGINT')
    .addOption(configOption())
    .option('--dev', 'believe any program on this machine that claims to be the admin; loopback only')
    .addHelpText('after', example('postern start --config gateway.yaml'))
    .action(start);
}

async function start(options: CommonOptions): Promise<void> {
  // A full disk or a closed pipe must not stop the gateway, so output errors are ignored.
  for (const stream of [process.stdout, process.stderr])
    stream.removeAllListeners('error').on('error', () => {});
  const stopping = stopSignal();
  const resumeOptimizer = pauseOptimizer();
  const settings = await settingsFrom(options);
  const { startGateway } = await import('../../gateway.js');
  const logger = createLogger(settings.log);
  const gateway = await startGateway(settings, { logger });
  resumeOptimizer();
  for (const warning of exposureWarnings(settings)) logger.warn({}, warning);
  print(
    `postern: ${settings.cse.id} is ready ${gateway.urls.length > 0 ? `on ${gateway.urls.join(' ')}` : 'with no listener'}`,
  );
  void gateway.failed.then(({ message }) => {
    printError(message);
    process.exit(1);
  });
  await stopping;
  await gateway.close();
}

/** Resolves at the first signal. A second one, or a drain that hangs, ends the process; no answered write is lost. */
function stopSignal(): Promise<void> {
  const forceExit = (why: string): never => {
    printError(`stopped without draining: ${why}`);
    process.exit(1);
  };
  return new Promise((resolve) => {
    let first: number | undefined;
    const stop = (): void => {
      // A signal within a second of the first is ignored: npm forwards the Ctrl-C that the terminal already sent.
      if (first !== undefined && performance.now() - first > 1000) forceExit('a second signal came');
      first ??= performance.now();
      setTimeout(forceExit, DRAIN_SECONDS * 1000, `it took over ${DRAIN_SECONDS} s`).unref();
      resolve();
    };
    process.on('SIGTERM', stop).on('SIGINT', stop);
  });
}
