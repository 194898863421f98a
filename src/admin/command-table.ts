// The control commands by name. The code of most is loaded when they are first run.
import { asString } from '../util/value.js';
import type { BlockCommandName } from './block-commands.js';
import type { AdminContext } from './context.js';
import { credentialCommands } from './control-credentials.js';
import type { ControlCommand, ControlCommands } from './control.js';

export function commandsOf(context: AdminContext): ControlCommands {
  const { core, audit, delegation } = context;
  const credentials = credentialCommands(core.authentication.credentials);
  const audited =
    (action: 'add' | 'rotate' | 'remove'): ControlCommand =>
    async (input) => {
      const result = await credentials[`credential.${action}`](input);
      await audit.note('credential', action, asString(input.id) ?? '');
      return result;
    };
  const block =
    (name: BlockCommandName): ControlCommand =>
    async (input) => {
      const { runBlockCommand } = await import('./block-commands.js');
      const result = await runBlockCommand(
        name,
        input,
        core.authentication.credentials.blockList,
        core.settings,
      );
      await audit.note('credential', name.replace('.', ' '), result.value);
      return result;
    };
  return {
    ...delegation.commands,
    ...credentials,
    async 'grants.revoke'(input) {
      const result = await delegation.commands['grants.revoke'](input);
      // The grants' own entries name only the gateway, which removes them.
      await audit.note('admin', 'grants revoke', JSON.stringify(input));
      return result;
    },
    'credential.add': audited('add'),
    'credential.rotate': audited('rotate'),
    'credential.remove': audited('remove'),
    async 'device.add'(input) {
      const { addDevice } = await import('./devices/add.js');
      const device = await addDevice(core.authentication.credentials, core.settings, input);
      await audit.note('credential', 'device add', device.id);
      return device;
    },
    async 'device.import'(input) {
      const { importDevices } = await import('./devices/add.js');
      const result = await importDevices(core.authentication.credentials, core.settings, input);
      const ids = result.added.map(({ id }) => id);
      await audit.note('credential', 'device import', `${ids.length} added: ${ids.join(' ')}`);
      return result;
    },
    'device.list': async (input) => (await import('./devices/list.js')).listDevices(context, input),
    'device.remove': async (input) => (await import('./devices/remove.js')).removeDevice(context, input),
    'device.block': block('device.block'),
    'device.unblock': block('device.unblock'),
    'fleet.list': async (input) => (await import('./fleet/list.js')).listFleet(context, input),
    'fleet.add': async (input) => (await import('./enrolment/add-command.js')).addToFleet(context, input),
    'fleet.remove': async (input) => (await import('./enrolment/remove.js')).removeGateway(context, input),
    'token.revoke': block('token.revoke'),
    'token.reinstate': block('token.reinstate'),
    'certificate.revoke': block('certificate.revoke'),
    'certificate.reinstate': block('certificate.reinstate'),
    'outbox.list': async () => (await import('./outbox-commands.js')).listOutbox(context),
    'outbox.retry': async (input) => (await import('./outbox-commands.js')).retryOutbox(context, input),
    'outbox.purge': async (input) => (await import('./outbox-commands.js')).purgeOutbox(context, input),
    reload: async () => (await import('./reload.js')).reload(context, core.settings),
    status: async () => (await import('./status.js')).statusOf(context),
    request: async (input) => (await import('./commands.js')).request(context, input),
    audit: async (input) => (await import('./commands.js')).readAudit(context, input),
    'audit.note': async (input) => (await import('./commands.js')).auditAdminAction(context, input),
    'clock.accept': async () => (await import('./commands.js')).acceptClock(context),
    explain: async (input) => (await import('./explain.js')).explainRequest(context, input),
    'policy.apply': async (input) => (await import('./policies/apply.js')).applyPolicies(context, input),
    'policy.preview': async (input) =>
      (await import('./policies/preview.js')).previewPolicies(context, input),
    'policy.who': async (input) => (await import('./policies/who.js')).reportAccess(context, input),
    readings: async (input, stream) =>
      (await import('./readings/stream.js')).streamReadings(context, input, stream),
    watch: async (input, stream) => (await import('./watch.js')).watch(context, input, stream),
  };
}
