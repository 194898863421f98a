// A store belongs to one CSE-ID, and joining may give the gateway another.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from '../../admin/files/disk.js';
import { CREDENTIAL_FILE } from '../../authentication/credential-file.js';
import { OperatorError } from '../../protocol/errors.js';
import { ResourceTables } from '../../store/resource-tables.js';
import { DATA_FILE } from '../../store/corruption.js';
import { BASE_SERIAL } from '../../store/resource.js';

/**
 * The directory for the gateway with the absolute ID `owner`. That is `wanted`, unless it has the store of
 * `formerOwner`. If nothing was ever put there, as after the package was installed, it is a new folder inside, where
 * the service may write too. Otherwise this throws, since the gateway would lose sight of its data.
 */
export async function chooseDataDirectory(
  wanted: string,
  owner: string,
  formerOwner = owner,
): Promise<string> {
  if (!existsSync(join(wanted, DATA_FILE))) return wanted;
  const inside = join(wanted, owner.slice(2).replace('/', '_'));
  const advice = `Nothing was changed, and the join string still works. To start with an empty store and leave that one as it is, add --data-dir ${inside}`;
  const isUnused = await inspect(
    wanted,
    formerOwner,
    (store) => formerOwner !== owner && new ResourceTables(store).counters.get('serial') === BASE_SERIAL,
  ).catch((error: unknown) => {
    throw error instanceof OperatorError ? new OperatorError(`${error.message}. ${advice}`) : error;
  });
  if (formerOwner === owner) return wanted;
  if (isUnused && !existsSync(join(wanted, CREDENTIAL_FILE))) return chooseDataDirectory(inside, owner);
  throw new OperatorError(
    `${wanted} holds the data of ${formerOwner}, and this string is for ${owner}. ${advice}. To keep the data, set cse.id to match and run \`postern store rename\` first, which cannot change cse.spId`,
  );
}
