// Adding a gateway changes only credentials.json, so the command line also does it when the IN-CSE does not run.
import { randomBytes, X509Certificate } from 'node:crypto';
import * as v from 'valibot';
import type { Credentials } from '../../authentication/credentials.js';
import { digestOfSecret, isAwaited } from '../../authentication/enrolments.js';
import { homeOf, type Settings } from '../../config/schema.js';
import type { ServerCertificates } from '../../protocol/binding.js';
import { OperatorError, UsageError } from '../../protocol/errors.js';
import { absoluteId, ownId } from '../../protocol/identifiers.js';
import { formatJoinString, GATEWAY_ID, pinOf, TOKEN_BYTES } from '../../protocol/join-string.js';
import { urlOf } from '../../protocol/network.js';
import { type Fields, quote } from '../../util/value.js';
import { readInput } from '../input.js';
import { defaultJoinHost, readHostAndPort } from './address.js';
import type { AddedGateway } from './schemas.js';
import { serverAuthorityOf } from './server-authority.js';

const DAY_MS = 86_400_000;
const MAX_LIFETIME_DAYS = 90;
/** After an outage a gateway may have a new connection while its old one still counts. */
const CONNECTIONS_PER_GATEWAY = 2;

const addInput = v.object({
  id: v.string(),
  host: v.optional(v.string()),
  lifetimeMs: v.optional(v.number(), DAY_MS),
  replace: v.optional(v.boolean(), false),
});

/** What is known of an IN-CSE, whether or not it runs. */
export interface EnrollingCse {
  readonly settings: Settings;
  readonly credentials: Credentials;
  readonly certificates: ServerCertificates;
  readonly now: number;
  /** The URLs of its listeners, if it runs. */
  readonly listening?: readonly string[];
  readonly isAe?: (absoluteId: string) => boolean;
  readonly isRegistered?: (absoluteId: string) => boolean;
}

export async function addGateway(cse: EnrollingCse, input: Fields): Promise<AddedGateway> {
  const { id, lifetimeMs, replace, ...given } = readInput(addInput, input);
  const { settings, credentials, now } = cse;
  const absolute = readGatewayId(id, settings);
  const { certificate, host, port } = listenerOf(cse, given.host);
  if (!(lifetimeMs >= 1000 && lifetimeMs <= MAX_LIFETIME_DAYS * DAY_MS))
    throw new UsageError(`--expires must be from 1s to ${MAX_LIFETIME_DAYS}d`);
  if (cse.isAe?.(absolute)) throw new OperatorError(`${id} is the ID of an AE that is registered here`);
  if (credentials.blockList.blocks(absolute))
    throw new OperatorError(`${id} is blocked; \`postern device unblock ${id}\` lifts that`);

  const token = randomBytes(TOKEN_BYTES).toString('hex');
  const expires = new Date(now + lifetimeMs).toISOString();
  let withdrewEarlier = false;
  await credentials.changeGateway(absolute, ({ credential, enrolment }) => {
    if (!replace && (credential || cse.isRegistered?.(absolute)))
      throw new OperatorError(
        `${id} is in the fleet already; for a machine that takes its place, add --replace`,
      );
    withdrewEarlier = isAwaited(enrolment);
    const invitation = {
      digest: digestOfSecret(token),
      issued: new Date(now).toISOString(),
      expires,
      replace,
    };
    return { credential, enrolment: { ...enrolment, invitation } };
  });
  return {
    id,
    joinString: formatJoinString({ id, host, port, pin: pinOf(certificate), token }),
    url: urlOf('mqtts', host, port),
    expires,
    withdrewEarlier,
    warnings: warningsOf(cse),
  };
}

/** The absolute form of an ID that a gateway of this IN-CSE could have. */
export function readGatewayId(id: string, settings: Settings): string {
  if (settings.cse.role !== 'in')
    throw new UsageError(
      'this is a gateway, and only an IN-CSE has a fleet; `postern init --role in` sets one up',
    );
  const home = homeOf(settings);
  const absolute = GATEWAY_ID.test(id) ? absoluteId(id, home) : undefined;
  if (absolute === undefined) {
    const example = GATEWAY_ID.test(`/${id}`) ? `/${id}` : '/mn-7';
    throw new UsageError(`${quote(id)} is not a gateway's ID, such as ${example}`);
  }
  if (absolute === ownId(home)) throw new UsageError(`${id} is the IN-CSE's own ID`);
  if (absolute === absoluteId(settings.admin.originator, home)) throw new UsageError(`${id} is the admin`);
  return absolute;
}

function listenerOf(
  { settings: { mqtt }, certificates, listening }: EnrollingCse,
  address: string | undefined,
): { certificate: X509Certificate; host: string; port: number } {
  if (mqtt && mqtt.url !== undefined)
    throw new UsageError(
      'a join string needs the embedded broker, and mqtt.url names an external one. Give the gateway a login at that broker, and write its upstream settings by hand: see docs/upstream.md',
    );
  if (!mqtt || mqtt.tlsPort === undefined || certificates.cert === undefined)
    throw new UsageError('gateways join over MQTT with TLS: set mqtt.tlsPort, tls.cert and tls.key');
  // Throws now, and not at the gateway, if the certificate could not be verified there.
  serverAuthorityOf(certificates);
  const certificate = new X509Certificate(certificates.cert);
  const named = address === undefined ? undefined : readHostAndPort(address, '--host');
  const bound = listening?.find((url) => url.startsWith('mqtts:'));
  const port = named?.port ?? (bound === undefined ? mqtt.tlsPort : Number(new URL(bound).port));
  if (port === 0)
    throw new UsageError('mqtt.tlsPort is 0, so start the IN-CSE first, or give --host NAME:PORT');
  return { certificate, host: named?.host ?? defaultJoinHost(certificate, mqtt.host), port };
}

function warningsOf({ settings, credentials }: EnrollingCse): string[] {
  const { size } = credentials.gatewayIds();
  const needed = size * CONNECTIONS_PER_GATEWAY;
  return [
    ...(settings.requireAuthentication
      ? []
      : ['until the gateway has joined, anyone can register under its ID: set requireAuthentication']),
    ...(needed > settings.limits.connections
      ? [`limits.connections should be at least ${needed} for ${size} gateways`]
      : []),
  ];
}
