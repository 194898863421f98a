// Applies changed settings and files to a running gateway, as SIGHUP asks.
import { statSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../config/schema.js';
import { readServerCertificates } from '../config/tls-files.js';
import { messageOf, UsageError } from '../protocol/errors.js';
import { isFields } from '../util/value.js';
import type { ReloadResult } from './command-schemas.js';
import type { AdminContext } from './context.js';

const TLS_FILES = ['cert', 'key', 'clientCa'] as const;
const RELOADED = new Set(['authorization.issuers', 'log.level']);

/** A faulty file throws before any setting has changed. */
export async function reload(
  { core, certificates, issuers, audit, started }: AdminContext,
  next: Settings,
): Promise<ReloadResult> {
  const { settings } = core;
  // A listener cannot begin or cease to use a certificate, so it keeps its old files then.
  const hasSameFiles = TLS_FILES.every(
    (key) => (settings.tls[key] === undefined) === (next.tls[key] === undefined),
  );
  const fresh = readServerCertificates(hasSameFiles ? next : settings);
  try {
    createSecureContext({ cert: fresh.cert, key: fresh.key, ca: fresh.clientCa });
  } catch (error) {
    throw new UsageError(`tls.cert: ${messageOf(error)}`);
  }
  core.authentication.credentials.reload();

  const applied = TLS_FILES.filter((key) => fresh[key] !== certificates[key]).map((key) => `tls.${key}`);
  if (issuers.replace(next.authorization.issuers)) applied.push('authorization.issuers');
  if (settings.log.level !== next.log.level) applied.push('log.level');
  Object.assign(certificates, fresh);
  if (hasSameFiles) for (const key of TLS_FILES) settings.tls[key] = next.tls[key];
  settings.authorization.issuers = next.authorization.issuers;
  settings.log.level = next.log.level;

  const startTime = Date.now() - (performance.now() - started);
  const rewritten = filesReadOnce(settings).filter(
    ([, path]) => path !== undefined && (statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? 0) > startTime,
  );
  const changed = differences(settings, next, []).filter((name) => !RELOADED.has(name));
  const needsRestart = [...new Set([...changed, ...rewritten.map(([name]) => name)])];
  await audit.note('admin', 'reload', applied.join(' ') || 'no change');
  return { applied, needsRestart };
}

function filesReadOnce({
  upstream,
  authority,
  mqtt,
  routing,
  specializations,
  postgresql,
}: Settings): [string, string | undefined][] {
  const named = (name: string, ...paths: (string | undefined)[]): [string, string | undefined][] =>
    paths.map((path) => [name, path]);
  return [
    ...named('upstream.ca', upstream?.ca),
    ...named('upstream.cert', upstream?.cert),
    ...named('upstream.key', upstream?.key),
    ...named('upstream.policyKey', upstream?.policyKey),
    ...named('authority.signingKey', authority.signingKey),
    ...named('mqtt.ca', mqtt ? mqtt.ca : undefined),
    ...named('postgresql.ca', postgresql?.ca),
    ...named('routing.downlinks', ...routing.downlinks.map(({ ca }) => ca)),
    ...named('specializations', ...specializations),
  ];
}

/** The names of the settings that differ. It shows no value, since some are secret. */
function differences(before: unknown, after: unknown, path: readonly string[]): string[] {
  if (!isFields(before) || !isFields(after)) return isDeepStrictEqual(before, after) ? [] : [path.join('.')];
  return Object.keys({ ...before, ...after }).flatMap((key) =>
    differences(before[key], after[key], [...path, key]),
  );
}
