// `postern fleet add` in a running IN-CSE.
import { registeredAe, registeredCse } from '../../resources/find-registration.js';
import type { Fields } from '../../util/value.js';
import type { AdminContext } from '../context.js';
import { addGateway } from './add.js';
import type { AddedGateway } from './schemas.js';

export async function addToFleet(
  {
    core,
    certificates,
    transports,
    audit,
  }: Pick<AdminContext, 'core' | 'certificates' | 'transports' | 'audit'>,
  input: Fields,
): Promise<AddedGateway> {
  const cse = {
    settings: core.settings,
    credentials: core.authentication.credentials,
    certificates,
    now: core.clock.now(),
    listening: transports.listening(),
    isAe: (id: string) => registeredAe(core.tree, id) !== undefined,
    isRegistered: (id: string) => registeredCse(core.tree, id) !== undefined,
  };
  const added = await addGateway(cse, input);
  await audit.note('credential', 'fleet add', added.id);
  return added;
}
