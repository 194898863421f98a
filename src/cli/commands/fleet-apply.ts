import { basename } from 'node:path';
import type { Command } from 'commander';
import { cseIdentityOf } from '../../authorization/rule-translation.js';
import { homeOf } from '../../config/schema.js';
import { configOption, example, jsonOption, settingsFrom } from '../options.js';
import { loadPolicyFile } from '../policy-file.js';
import {
  addPublishOptions,
  patternsOption,
  publish,
  type PublishOptions,
  versionArgument,
} from '../publish.js';

const SAMPLE = `
The file is one for "postern policy apply". Write - for the name of each gateway's CSEBase:
  policies:
    - name: readers
      rules:
        - originators: [Cdashboard]
          operations: [retrieve, discover]
      attachTo: [-/plant]`;

export function defineFleetApply(command: Command): void {
  command
    .description('publish a policy file to gateways, in the place of the one that they hold')
    .argument('<file>', 'policies in words, in YAML or JSON')
    .addOption(patternsOption('the gateways that it is for').makeOptionMandatory());
  addPublishOptions(command)
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      `${example("postern fleet apply policies.yaml --to '/mn-*' --canary 3")}\n${SAMPLE}`,
    )
    .action(async (file: string, options: PublishOptions) => {
      const settings = await settingsFrom(options);
      // Relative names are each gateway's own, so they are not read against the IN-CSE.
      const anyGateway = cseIdentityOf(`${homeOf(settings).spId}/gateway`);
      const { document, policies, warnings } = await loadPolicyFile(file, settings, anyGateway);
      const cautions = warnings.map(({ path, text }) => `${document.placeOf(path)}: ${text}`);
      await publish(settings, { policies, file: basename(file) }, options, cautions);
    });
}

export function defineRollback(command: Command): void {
  command
    .description('publish an earlier policy file again, as a new version')
    .addArgument(versionArgument('the version to bring back; without it, the latest is undone'))
    .addOption(patternsOption('the gateways that it is for, if not the same as before'));
  addPublishOptions(command)
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example("postern fleet rollback 4 --to '/mn-*'"))
    .action(async (restores: number | undefined, options: PublishOptions) =>
      publish(await settingsFrom(options), { restores }, options),
    );
}
