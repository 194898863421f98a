// Starts a gateway: opens its store, has its parts built and connected, and then listens. It stops in reverse.
import type { Admin } from './admin/admin.js';
import { startControl } from './admin/control.js';
import { createLogger } from './admin/logger.js';
import type { Gateway, GatewayOptions } from './api.js';
import { homeOf, type Settings } from './config/schema.js';
import { readCertificate, readServerCertificates } from './config/tls-files.js';
import { createConsole } from './console/console.js';
import type { Feature } from './cse/feature.js';
import type { Transports } from './cse/transports.js';
import {
  BINDINGS,
  connect,
  createClient,
  dialectLayerOf,
  featuresOf,
  loadUplink,
  maintenanceTasksOf,
  type MqttBinding,
  type Pages,
} from './gateway.js';
import { openBrokerStorage } from './network/broker-storage.js';
import { createParts } from './parts.js';
import type { Binding, BindingContext } from './protocol/binding.js';
import { messageOf } from './protocol/errors.js';
import { absoluteId, ownId } from './protocol/identifiers.js';
import type { Logger } from './protocol/logger.js';
import { withPlainContent } from './protocol/primitive.js';
import type { TimeSource } from './protocol/time.js';
import { MaintenanceScheduler } from './resources/maintenance/scheduler.js';
import { prepareReplication } from './services/announcements/start-up.js';
import { createFleetResources } from './services/fleet/bootstrap.js';
import { releaseSink } from './services/postgresql/open-sink.js';
import { asCorruptionError } from './store/corruption.js';
import { Store } from './store/store.js';

/** What is open, to be closed in reverse order. */
type Opened = Feature[];

export type RunningGateway = Gateway & Pick<Admin, 'reload'>;

export async function startGateway(
  settings: Settings,
  options: GatewayOptions = {},
): Promise<RunningGateway> {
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
): Promise<Omit<RunningGateway, 'close'>> {
  const home = homeOf(settings);
  const certificates = readServerCertificates(settings);
  const store = await Store.open(settings.dataDir, ownId(home), logger);
  opened.push(store);
  const failed = new Promise<Error>((resolve) => (store.onFatalError = resolve));
  const { dialect } = settings.compatibility;
  const limits = { ...settings.limits, strictSyntax: dialect === 'strict', acmeReplies: dialect === 'acme' };
  const urls: string[] = [];
  let broker: MqttBinding | undefined;
  const transports: Transports = {
    client: createClient(home, limits),
    broker: () => broker,
    listening: () => urls,
    dialUplink: async (uplink, onState) => (await loadUplink()).dialUplink(uplink, context, onState),
  };
  opened.push(transports.client);

  const parts = await createParts(store, settings, logger, transports, time);
  const { core, admin, deferred, rollout } = connect(parts, transports, certificates);
  const edge = dialectLayerOf(parts, core);
  const context: BindingContext = {
    onReachable: (receiverId, topic) => parts.waking.onReachable(receiverId, topic),
    home,
    logger,
    certificates,
    handler: parts.sessions.standby.guard(edge),
    watcher: edge,
    brokerStorage: openBrokerStorage(store, core.authentication.credentials),
    fleet: settings.cse.role === 'in' ? await admin.fleetAccess() : undefined,
    onRefusedConnection: (refusal) => admin.onRefusedConnection(refusal),
    authenticator: core.authentication.authenticator,
    limits,
  };
  const webConsole = createConsole(core, transports, admin.commands);
  const maintenance = new MaintenanceScheduler(core, maintenanceTasksOf(parts), logger);
  // These two outlast the listeners, since they record what the last requests did.
  opened.push(maintenance, admin);
  const adminId = absoluteId(settings.admin.originator, home);
  if (core.tree.base.notes?.admin !== adminId)
    await (await import('./admin/adopt-store.js')).adoptStore(core, adminId, [parts.validator.index]);
  maintenance.start();
  if (settings.cse.role === 'in') await createFleetResources(core);
  await prepareReplication(core, parts.announcements, parts.outbox);
  await (parts.sink?.prepare() ?? releaseSink(core));
  opened.push(
    await startControl(
      settings.dataDir,
      { ...admin.commands, ...webConsole.commands, ...rollout[0].commands },
      logger,
    ),
  );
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
    broker = listen(
      await (await BINDINGS.mqtt.server()).startMqtt({ ...mqtt, ca, values: parts.plainValues }, context),
    );
  }
  if (http) {
    const pages: Pages = (name, request, response) =>
      name === 'console' ? webConsole.serve(request, response) : admin.page(name, response);
    listen(await (await BINDINGS.http.server()).startHttp(http, context, pages));
  }
  const features: Feature[] = [...rollout, ...featuresOf(parts), deferred, webConsole];
  opened.push(...features);
  for (const feature of [admin, ...features]) feature.start?.();
  return {
    urls,
    failed,
    reload: admin.reload,
    request: async (request) => withPlainContent(await edge.handle(request, { via: 'control' })),
  };
}

async function closeAll(opened: Opened, logger: Logger): Promise<void> {
  for (const part of opened.toReversed()) {
    try {
      await part.close();
    } catch (error) {
      logger.error({ cause: messageOf(error) }, 'stopping was not clean');
    }
  }
}
