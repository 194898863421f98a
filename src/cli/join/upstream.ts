// The upstream settings that come of a join.
import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { hostsIn } from '../../authentication/certificates.js';
import type { Settings, SettingsInput } from '../../config/schema.js';
import { OperatorError } from '../../protocol/errors.js';
import type { JoinString } from '../../protocol/join-string.js';
import { urlOf } from '../../protocol/network.js';
import { formatTime } from '../format.js';
import type { JoinOutcome } from './exchange.js';

export interface UpstreamChoices {
  readonly acceptPolicies?: boolean;
  readonly replicate?: string[];
}

const CLOCK_TOLERANCE_MS = 5 * 60_000;
/** What belonged to an earlier way to the upstream. */
const UNSET = { identity: undefined, cert: undefined, key: undefined, insecure: undefined, poa: undefined };

export function upstreamOf(
  { host, port }: JoinString,
  { upstream: { id, name }, certificate }: JoinOutcome,
  { secret, ca, acceptPolicies, replicate }: UpstreamChoices & { secret: string; ca: string | undefined },
  before: Settings['upstream'],
): NonNullable<SettingsInput['upstream']> {
  const url = urlOf('mqtts', host, port);
  // The right to change this gateway's policies was given to one server, and must not pass to another.
  const acceptedBefore = before?.url === url && before.id === id && before.acceptPolicies;
  return {
    url,
    id,
    name,
    secret,
    ca,
    serverName: serverNameFor(host, certificate),
    ...UNSET,
    acceptPolicies: acceptPolicies || acceptedBefore || undefined,
    ...(replicate && { replicate }),
  };
}

/** A name to verify in place of a host that the certificate does not have. */
function serverNameFor(host: string, certificate: X509Certificate): string | undefined {
  if ((isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host)) !== undefined) return undefined;
  const name = hostsIn(certificate).find((each) => !isIP(each));
  if (name !== undefined) return name.replace(/^\*/, 'in');
  throw new OperatorError(
    `the IN-CSE's certificate has no host name; run \`postern cert add-name ${host}\` there`,
  );
}

export function clockWarningOf(
  { time, certificate }: Pick<JoinOutcome, 'time' | 'certificate'>,
  now: number,
): string | undefined {
  const shown = (moment: number): string => formatTime(new Date(moment).toISOString());
  const [from, to] = [Date.parse(certificate.validFrom), Date.parse(certificate.validTo)];
  const clocks = `this machine's clock says ${shown(now)}, and the IN-CSE's ${shown(time)}`;
  if (now < from || now > to)
    return `${clocks}. Its certificate is valid from ${shown(from)} to ${shown(to)}, so the uplink stays down until the clock is set or the certificate renewed`;
  return Math.abs(now - time) > CLOCK_TOLERANCE_MS
    ? `${clocks}; readings carry this machine's time`
    : undefined;
}
