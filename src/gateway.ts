// The one place where the core, its features and the bindings meet.
import { BINDINGS, createClient } from '../bindings/index.js';
import type { Pages } from '../bindings/http/server.js';
import type { MqttBinding } from '../bindings/mqtt/server.js';
import { createAdmin } from './admin/admin.js';
import { startControl } from './admin/control.js';
import { createLogger } from './admin/logger.js';
import type { GatewayParts } from './admin/context.js';
import type { Gateway, GatewayOptions } from './api.js';
import { createDelegation } from './services/delegation/delegation.js';
import { homeOf, type Settings } from './config/schema.js';
import { readCertificate, readServerCertificates } from './config/tls-files.js';
import { createConsole } from './console/console.js';
import { type Core, openCore } from './cse/core.js';
import type { Transports } from './cse/transports.js';
import { ObserveRegistry } from './cse/observe-registry.js';
import { OutboundClient } from './network/outbound-client.js';
import { createDelivery } from './services/subscriptions/subscriptions.js';
import type { Binding, BindingContext } from './protocol/binding.js';
import { messageOf } from './protocol/errors.js';
import { ownId } from './protocol/identifiers.js';
import type { Logger } from './protocol/logger.js';
import type { TimeSource } from './protocol/time.js';
import { MaintenanceScheduler } from './resources/maintenance/scheduler.js';
import { asCorruptionError } from './store/corruption.js';
import { Store } from './store/store.js';
import { createCseRouter } from './network/routing/cse-router.js';

/** What is open, to be closed in reverse order. */
type Opened = { close(): Promise<void> }[];

export async function startGateway(settings: Settings, options: GatewayOptions = {}): Promise<Gateway> {
  const logger = options.logger ?? createLogger(settings.log);
  const opened: Opened = [];
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= closeAll(opened, logger));
  try {
    return { ...(await assemble(settings, logger, options.time, opened)), close };
  } catch (error) {
    await close();
    throw asCorruptionError(settings.dataDir, error);
  }
}

async function assemble(
  settings: Settings,
  logger: Logger,
  time: TimeSource | undefined,
  opened: Opened,
): Promise<Omit<Gateway, 'close'>> {
  const home = homeOf(settings);
  const certificates = readServerCertificates(settings);
  const store = await Store.open(settings.dataDir, ownId(home));
  opened.push(store);
  const failed = new Promise<Error>((resolve) => (store.onFatalError = resolve));
  const urls: string[] = [];
  const core = await openCore(store, settings, logger, { time, pointsOfAccess: () => [...urls] });
  const context: BindingContext = {
    home,
    logger,
    certificates,
    handler: core.cse,
    watcher: new ObserveRegistry(core),
    authenticator: core.authentication.authenticator,
    limits: settings.limits,
  };
  let broker: MqttBinding | undefined;
  const transports: Transports = {
    client: createClient(home, settings.limits),
    broker: () => broker,
    listening: () => urls,
    dialUplink: async (uplink, onState) =>
      (await import('../bindings/mqtt/uplink.js')).dialUplink(uplink, context, onState),
  };
  opened.push(transports.client);

  const { upstream, delivery, delegation } = assembleFeatures(core, transports);
  const admin = createAdmin({ core, transports, upstream, delivery, delegation });
  const webConsole = createConsole(core, transports, admin.commands);
  // These two outlast the listeners, since they record what the last requests did.
  opened.push(startSweeper(core), admin);
  await delegation.ready;
  opened.push(await startControl(settings.dataDir, { ...admin.commands, ...webConsole.commands }, logger));
  // A credential may have been added to the file before the socket was there to take it.
  core.authentication.credentials.reload();

  const listen = <T extends Binding>(binding: T): T => {
    opened.push(binding);
    urls.push(...binding.urls);
    return binding;
  };
  const { coap, mqtt, http } = settings;
  if (coap) listen(await (await BINDINGS.coap.server()).startCoap(coap, context));
  if (mqtt) {
    const ca = mqtt.ca === undefined ? undefined : readCertificate('mqtt.ca', mqtt.ca);
    broker = listen(await (await BINDINGS.mqtt.server()).startMqtt({ ...mqtt, ca }, context));
  }
  if (http) {
    const pages: Pages = (name, request, response) =>
      name === 'console' ? webConsole.serve(request, response) : admin.page(name, response);
    listen(await (await BINDINGS.http.server()).startHttp(http, context, pages));
  }
  opened.push(upstream, delivery, delegation, webConsole);
  for (const feature of [admin, upstream, delivery, delegation, webConsole]) feature.start();
  return { urls, failed, request: async (request) => core.cse.handle(request, { via: 'control' }) };
}

/** Each adds its resource types and tables to the core. None is started. */
export function assembleFeatures(
  core: Core,
  transports: Transports,
): Omit<GatewayParts, 'core' | 'transports'> {
  const outbound = new OutboundClient(core, transports);
  const upstream = createCseRouter(core, transports, outbound);
  const delivery = createDelivery(core, outbound, upstream);
  upstream.announceThrough(delivery.outbox);
  return { upstream, delivery, delegation: createDelegation(core, upstream, outbound) };
}

function startSweeper(core: Core): Opened[number] {
  const scheduler = new MaintenanceScheduler(core, core.logger);
  scheduler.start();
  return { close: () => scheduler.stop().then(() => core.clock.save()) };
}

async function closeAll(opened: Opened, logger: Logger): Promise<void> {
  for (const part of opened.toReversed()) {
    await part
      .close()
      .catch((error: unknown) => logger.error({ cause: messageOf(error) }, 'stopping was not clean'));
  }
}

/** For `postern authority`, which listens but is no CSE. */
export const loadHttp = BINDINGS.http.server;

/** Why DTLS cannot be served here, if it cannot. */
export async function dtlsProblem(): Promise<string | undefined> {
  return import('../bindings/coap/dtls/addon.js')
    .then(({ loadAddon }) => loadAddon())
    .then(() => undefined, messageOf);
}

export { createClient };
