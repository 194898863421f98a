import type { Command } from 'commander';
import { createLogger } from '../../admin/logger.js';
import { exposureWarnings } from '../../authentication/security-warnings.js';
import { loadSettings } from '../../config/load.js';
import type { RunningGateway } from '../../start-up.js';
import { messageOf } from '../../protocol/errors.js';
import { findSettings } from '../find-settings.js';
import { type CommonOptions, configOption, example } from '../options.js';
import { print, printError } from '../output.js';
import { tuneForRole } from '../v8-flags.js';

const DRAIN_SECONDS = 20;

export function define(command: Command): void {
  command
    .description('run the gateway until SIGTERM or SIGINT; SIGHUP reloads its certificates and issuers')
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
  // A SIGHUP during the start waits for it, and reloads run one at a time.
  let onStarted: (reload: () => Promise<void>) => void = () => {};
  let reloading = new Promise<() => Promise<void>>((resolve) => (onStarted = resolve));
  process.on('SIGHUP', () => {
    reloading = reloading.then((reloadNow) => reloadNow().then(() => reloadNow));
  });
  const { settings, file } = await findSettings(options);
  if (file !== undefined && !options.config && !process.env.POSTERN_CONFIG) printError(`using ${file}`);
  const { startGateway } = await import('../../start-up.js');
  const logger = createLogger(settings.log);
  const gateway = await startGateway(settings, { logger });
  tuneForRole(settings.cse.role);
  for (const warning of exposureWarnings(settings)) logger.warn({}, warning);
  print(
    `postern: ${settings.cse.id} is ready ${gateway.urls.length > 0 ? `on ${gateway.urls.join(' ')}` : 'with no listener'}`,
  );
  onStarted(() => reload(gateway, file, options.dev));
  void gateway.failed.then(({ message }) => {
    printError(message);
    process.exit(1);
  });
  await stopping;
  await gateway.close();
}

/** Never rejects: with a faulty file, the gateway goes on as it was. */
async function reload(gateway: RunningGateway, file: string | undefined, dev?: boolean): Promise<void> {
  try {
    const { applied, needsRestart } = await gateway.reload(
      await loadSettings({ file, dev, env: process.env }),
    );
    const rest = needsRestart.length > 0 ? `; a restart is needed for ${needsRestart.join(', ')}` : '';
    printError(`reloaded ${applied.join(', ') || 'with no change'}${rest}`);
  } catch (error) {
    printError(`not reloaded, and running as before: ${messageOf(error)}`);
  }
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
