import type { Command } from 'commander';
import { readSigningKey } from '../../authorization/tokens/keys.js';
import { readIssuerKey } from '../../authorization/tokens/trusted-issuers.js';
import { listenersOf } from '../../config/listeners.js';
import { LOCAL_FILE, SYSTEM_FILE } from '../../config/paths.js';
import { type SchemaNode, settingsTree } from '../../config/schema-tree.js';
import type { Settings } from '../../config/schema.js';
import { readCertificate, readPrivateKey, readServerCertificates } from '../../config/tls-files.js';
import { exposureWarnings } from '../../authentication/security-warnings.js';
import { isFields } from '../../util/value.js';
import { loadSpecializations } from '../../resources/specializations.js';
import { findSettings } from '../find-settings.js';
import { type CommonOptions, configOption, example, jsonOption } from '../options.js';
import { print, printError, printJson, printTable } from '../output.js';

export function define(command: Command): void {
  const help = example('postern config check --config gateway.yaml');
  command.description('work with the configuration').addHelpText('after', help);
  command
    .command('check')
    .description(
      'check the configuration and the files it names, without starting; --json prints every setting',
    )
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', help)
    .action(check);
}

async function check(options: CommonOptions): Promise<void> {
  const { settings, file } = await findSettings(options);
  await checkFiles(settings);
  for (const warning of exposureWarnings(settings)) printError(`warning: ${warning}`);
  if (file === undefined)
    printError(`no file was read, neither ./${LOCAL_FILE} nor ${SYSTEM_FILE}; these are the defaults`);
  if (options.json) return printJson(withoutSecrets(withoutOriginPasswords(settings), settingsTree()));
  const { cse, dataDir, mqtt, upstream, postgresql } = settings;
  print('The configuration is valid.');
  printTable([
    ['file', file ?? 'none'],
    ['cse', `${cse.spId}${cse.id}/${cse.name} (${cse.role.toUpperCase()}-CSE)`],
    ['dataDir', dataDir],
    ...listenersOf(settings).map(({ binding, key, host, port }) => [
      `${binding}.${key}`,
      `${port} on ${host}`,
    ]),
    ...(mqtt && mqtt.url ? [['mqtt.url', mqtt.url]] : []),
    ...(upstream ? [['upstream', `${upstream.id} at ${upstream.url}`]] : []),
    ...(postgresql ? [['postgresql', `${postgresql.table} at ${postgresql.url}`]] : []),
  ]);
}

async function checkFiles(settings: Settings): Promise<void> {
  const { mqtt, upstream, routing, authorization, specializations, postgresql } = settings;
  readServerCertificates(settings);
  if (mqtt && mqtt.ca) readCertificate('mqtt.ca', mqtt.ca);
  if (upstream?.ca) readCertificate('upstream.ca', upstream.ca);
  if (upstream?.cert) readCertificate('upstream.cert', upstream.cert);
  if (upstream?.key) readPrivateKey('upstream.key', upstream.key);
  if (postgresql?.ca) readCertificate('postgresql.ca', postgresql.ca);
  for (const { ca } of routing.downlinks) if (ca) readCertificate('routing.downlinks', ca);
  readSigningKey('upstream.policyKey', upstream?.policyKey, 'public');
  readSigningKey('authority.signingKey', settings.authority.signingKey, 'private');
  authorization.issuers.forEach(readIssuerKey);
  await loadSpecializations(specializations);
}

/** OM2M's origins have the form `user:password`. */
function withoutOriginPasswords({ compatibility, ...others }: Settings): Settings {
  const origins = Object.entries(compatibility.origins).map(([origin, id]): [string, string] => [
    origin.replace(/:.*/s, ':[hidden]'),
    id,
  ]);
  return { ...others, compatibility: { ...compatibility, origins: Object.fromEntries(origins) } };
}

function withoutSecrets(value: unknown, node: SchemaNode | undefined): unknown {
  if (node?.mark === 'secret') return '[hidden]';
  if (Array.isArray(value)) return value.map((item) => withoutSecrets(item, node?.item));
  if (!isFields(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, member]) => [
      key,
      withoutSecrets(member, node?.keys.get(key) ?? node?.item),
    ]),
  );
}
