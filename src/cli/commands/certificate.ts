import { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { commonNameOf } from '../../authentication/authenticator.js';
import { canonicalSerial } from '../../authentication/block-list.js';
import { readCertificate } from '../../config/tls-files.js';
import { UsageError } from '../../protocol/errors.js';
import {
  changeBlockList,
  type CredentialOptions,
  keepSubscriptionsOption,
  printSuspension,
} from '../credential-request.js';
import { type CommonOptions, configOption, example, jsonOption } from '../options.js';
import { defineSigning } from './certificate-issue.js';

interface RevokeOptions extends CredentialOptions {
  readonly holder?: string;
}

const ARGUMENT = ['<certificate>', 'its PEM file, or its serial number in hexadecimal'] as const;
const EXAMPLE = 'postern certificate revoke pump.pem --config gateway.yaml';

export function define(command: Command): void {
  command
    .alias('cert')
    .description('renew, issue and revoke certificates')
    .addHelpText('after', example('postern cert renew', EXAMPLE));
  defineSigning(command);
  command
    .command('revoke')
    .description('stop accepting one client certificate, and end the connections of its ID')
    .argument(...ARGUMENT)
    .option('--holder <id>', 'with a serial number: the ID that the certificate proves')
    .addOption(keepSubscriptionsOption())
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example(EXAMPLE))
    .action(revoke);
  command
    .command('reinstate')
    .description('accept a revoked certificate again')
    .argument(...ARGUMENT)
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern certificate reinstate pump.pem --config gateway.yaml'))
    .action(reinstate);
}

async function revoke(certificate: string, options: RevokeOptions): Promise<void> {
  const { serial, holder = options.holder } = identify(certificate);
  if (holder === undefined)
    throw new UsageError('say with --holder which ID it proves, so that its connections can be ended');
  await changeBlockList(
    'certificate.revoke',
    { serial, holder },
    options,
    `Revoked the certificate ${serial} of ${holder}.`,
  );
  printSuspension(options);
}

function reinstate(certificate: string, options: CommonOptions): Promise<void> {
  const { serial } = identify(certificate);
  return changeBlockList(
    'certificate.reinstate',
    { serial },
    options,
    `Reinstated the certificate ${serial}.`,
  );
}

function identify(text: string): { serial: string; holder?: string } {
  if (canonicalSerial(text) !== undefined && !existsSync(text)) return { serial: text };
  const certificate = new X509Certificate(readCertificate('the certificate', text));
  return { serial: certificate.serialNumber, holder: commonNameOf(certificate) };
}
