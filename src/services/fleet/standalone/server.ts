// `postern authority`: the fleet's authority as an AE behind another vendor's IN-CSE.
import { openAuthentication } from '../../../authentication/authentication.js';
import { cseIdentityOf } from '../../../authorization/rule-translation.js';
import { homeOf, type Settings } from '../../../config/schema.js';
import { readServerCertificates } from '../../../config/tls-files.js';
import { withRequestDefaults } from '../../../network/routing/next-hop.js';
import {
  isBrokerUrl,
  RegistrarTransport,
  type UpstreamSettings,
} from '../../../network/routing/registrar-transport.js';
import type { Binding, BindingContext, Client, Peer } from '../../../protocol/binding.js';
import { messageOf, UsageError } from '../../../protocol/errors.js';
import { absoluteId, type CseIdentity } from '../../../protocol/identifiers.js';
import type { Logger } from '../../../protocol/logger.js';
import { isLoopback } from '../../../protocol/network.js';
import { failureOf, type RequestPrimitive, type ResponsePrimitive } from '../../../protocol/primitive.js';
import { Status } from '../../../protocol/status.js';
import { Store } from '../../../store/store.js';
import { RequestError } from '../../../util/request-error.js';
import { asString, quote } from '../../../util/value.js';
import { registerAe, type Send } from './ae-registration.js';
import type { FleetFile } from './fleet-file.js';
import { DasRequestHandler } from './request-handler.js';

export interface DasServerOptions {
  /** Its AE-ID, and the name of its `<AE>`. */
  readonly id: string;
  readonly name: string;
  readonly file: FleetFile;
  readonly logger: Logger;
  readonly client: Client;
  readonly listen: (context: BindingContext) => Promise<Binding>;
  /** Called each time that it has registered, or found itself registered after a failure. */
  readonly onReady: (address: string, urls: readonly string[]) => void;
}

const RETRY_MS = 2000;

/** The IN-CSE in the settings. Throws if they lack what an authority needs. */
export function registrarOf(settings: Settings): { upstream: UpstreamSettings; home: CseIdentity } {
  const { upstream, registration } = settings;
  const id = upstream && absoluteId(upstream.id, homeOf(settings));
  if (!upstream || id === undefined)
    throw new UsageError('an authority needs upstream: the IN-CSE to register with');
  if (isBrokerUrl(upstream.url))
    throw new UsageError('upstream.url: an authority reaches the IN-CSE over HTTP or CoAP');
  if (registration.cses.length === 0)
    throw new UsageError('an authority needs registration.cses: the gateways that may ask');
  return { upstream, home: cseIdentityOf(id, upstream.name) };
}

export async function startDasServer(
  settings: Settings,
  options: DasServerOptions,
): Promise<{ close(): Promise<void> }> {
  const { id, name, logger, client } = options;
  const { upstream, home } = registrarOf(settings);
  const absolute = /^[CS][^/]/.test(id) ? absoluteId(id, home) : undefined;
  if (absolute === undefined)
    throw new UsageError(`--id must be an AE-ID such as Cauthority, not ${quote(id)}`);
  let urls: readonly string[] = [];
  const transport = new RegistrarTransport(upstream, id, {
    client,
    listening: () => urls,
    broker: () => undefined,
    dialUplink: () => Promise.reject(new Error('an authority uses no broker')),
  });
  const send: Send = (request) =>
    transport.send(withRequestDefaults({ ...request, fr: id }, home), settings.routing.timeout * 1000);
  const store = await Store.open(settings.dataDir, absolute, logger);
  const requestHandler = new DasRequestHandler(options.file, home, settings, store, send);
  let listener: Binding;
  try {
    listener = await options.listen(contextFor(settings, home, requestHandler, logger));
  } catch (error) {
    await store.close();
    throw error;
  }
  ({ urls } = listener);

  const aeRegistration = {
    id,
    name,
    base: upstream.name,
    pointsOfAccess: transport.pointsOfAccess(),
    gateways: settings.registration.cses,
  };
  let timer: NodeJS.Timeout | undefined;
  let closed = false;
  const check = async (failure: string | undefined, fresh: boolean): Promise<void> => {
    const cause = await registerAe(send, aeRegistration, fresh).then(() => undefined, messageOf);
    if (closed) return;
    if (cause === undefined && fresh) options.onReady(`${upstream.id}/${upstream.name}/${name}`, urls);
    if (cause !== undefined && cause !== failure) logger.warn({ cause }, 'the authority is not registered');
    timer = setTimeout(
      () => void check(cause, cause !== undefined),
      cause === undefined ? upstream.checkInterval * 1000 : RETRY_MS,
    );
  };
  void check(undefined, true);
  return {
    async close() {
      closed = true;
      clearTimeout(timer);
      await listener.close();
      await store.close();
    },
  };
}

function contextFor(
  settings: Settings,
  registrar: CseIdentity,
  requestHandler: DasRequestHandler,
  logger: Logger,
): BindingContext {
  const home = homeOf(settings);
  const never = (): boolean => false;
  const { authenticator, credentials } = openAuthentication({
    settings,
    home,
    logger,
    isRegisteredCse: never,
    nextHopTo: () => undefined,
    isLocalAe: never,
  });
  const expected = registrar.spId + registrar.id;
  // Accept calls from the IN-CSE only, because it has authenticated the gateway in From.
  const isRegistrar = ({ identity, address }: Peer): boolean =>
    identity === undefined
      ? isLoopback(address) && !credentials.has(expected) && !settings.requireAuthentication
      : identity === expected;
  const handle = async (request: RequestPrimitive, peer: Peer): Promise<ResponsePrimitive> => {
    try {
      if (!isRegistrar(peer))
        throw new RequestError(
          Status.securityAssociationRequired,
          `only ${registrar.id} may call, and it must prove that`,
        );
      return {
        ...(await requestHandler.answer(request)),
        rqi: asString(request.rqi),
        rvi: asString(request.rvi),
      };
    } catch (error) {
      if (!(error instanceof RequestError)) logger.error({ error }, 'a request failed unexpectedly');
      return failureOf(request, error);
    }
  };
  const certificates = readServerCertificates(settings);
  return {
    home,
    logger,
    authenticator,
    certificates,
    handler: { handle },
    watcher: { watch: () => undefined },
    limits: settings.limits,
  };
}
