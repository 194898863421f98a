import { chmodSync, readFileSync, statSync } from 'node:fs';
import { type FileHandle, mkdir, open, rename, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as v from 'valibot';
import { fileCause } from '../config/text-file.js';
import { codeOf, OperatorError } from '../protocol/errors.js';
import { enrolmentSchema } from './enrolments.js';

/** In the data directory. It holds the secrets themselves, since a pre-shared key cannot be hashed. */
export const CREDENTIAL_FILE = 'credentials.json';

const FORMAT = 1;
const ABANDONED_MS = 5000;

const entrySchema = v.object({
  identity: v.string(),
  secret: v.pipe(v.string(), v.minLength(16)),
  issued: v.string(),
  /** The operator's own words for the device. */
  name: v.optional(v.string()),
});
const blockSchema = v.object({
  kind: v.picklist(['id', 'token', 'certificate']),
  /** An absolute ID, a Token-ID, or a certificate's serial number. */
  value: v.string(),
  /** The absolute ID that a certificate proves. */
  holder: v.optional(v.string()),
  source: v.string(),
  since: v.string(),
});
const fileSchema = v.object({
  format: v.literal(FORMAT),
  credentials: v.array(entrySchema),
  blocked: v.optional(v.array(blockSchema), []),
  /** By absolute ID. They are in this file so that they change in one step with a secret. */
  generations: v.optional(v.record(v.string(), v.string()), {}),
  /** By absolute ID. Only an IN-CSE has any. */
  enrolments: v.optional(v.record(v.string(), enrolmentSchema)),
});

export type CredentialEntry = v.InferOutput<typeof entrySchema>;
export type BlockEntry = v.InferOutput<typeof blockSchema>;
export type CredentialFile = Omit<v.InferOutput<typeof fileSchema>, 'format'>;

/** Throws if the file is damaged: to carry on without it would open every protected ID to anyone. */
export function readCredentialFile(path: string): CredentialFile {
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return { credentials: [], blocked: [], generations: {} };
    throw new OperatorError(`cannot read ${path}: ${fileCause(error)}`);
  }
  const result = v.safeParse(v.pipe(v.string(), v.parseJson(), fileSchema), text);
  if (result.success) return result.output;
  // The parser's own message could quote a secret.
  throw new OperatorError(`${path} is damaged, or from a newer Postern; restore it from a backup`);
}

/** Sets the file's mode to 0600. True if others had any, as after a careless copy. */
export function restrictToOwner(path: string): boolean {
  const mode = statSync(path, { throwIfNoEntry: false })?.mode ?? 0;
  if ((mode & 0o077) === 0) return false;
  try {
    chmodSync(path, 0o600);
  } catch (error) {
    throw new OperatorError(
      `${path} is open to other users, and that cannot be changed: ${fileCause(error)}`,
    );
  }
  return true;
}

/** Replaces the file whole, and returns once that is on disk. The draft is also the lock among writers. */
export async function changeCredentialFile(
  path: string,
  change: (file: CredentialFile) => CredentialFile,
): Promise<void> {
  const [folder, draftPath] = [dirname(path), `${path}.new`];
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const draft = await createDraft(draftPath);
    try {
      const file = change(readCredentialFile(path));
      // After `sudo postern credential add`, the service's own user must still be able to read it.
      if (process.getuid?.() === 0) await stat(folder).then(({ uid, gid }) => draft.chown(uid, gid));
      await draft.writeFile(`${JSON.stringify({ format: FORMAT, ...file }, null, 2)}\n`);
      await draft.sync();
      await requireLockHeld(draft, draftPath);
      await rename(draftPath, path);
    } catch (error) {
      await requireLockHeld(draft, draftPath).then(() => rm(draftPath));
      throw error;
    } finally {
      await draft.close();
    }
    const directory = await open(folder, 'r');
    await directory.sync().finally(() => directory.close());
  } catch (error) {
    throw error instanceof OperatorError
      ? error
      : new OperatorError(`cannot write ${path}: ${fileCause(error)}`);
  }
}

/** Takes the lock by creating the draft. One that stays unchanged for 5 s was left by a crash, and is removed. */
async function createDraft(path: string): Promise<FileHandle> {
  let seen: { changed: number | undefined; at: number } | undefined;
  for (;;) {
    try {
      return await open(path, 'wx', 0o600);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
    const changed = statSync(path, { throwIfNoEntry: false })?.ctimeMs;
    if (!seen || seen.changed !== changed) seen = { changed, at: performance.now() };
    else if (performance.now() - seen.at > ABANDONED_MS) await rm(path, { force: true });
    await sleep(20);
  }
}

/** Throws if another writer removed this draft as abandoned, so that a stalled writer cannot publish the other's. */
async function requireLockHeld(draft: FileHandle, path: string): Promise<void> {
  if ((await draft.stat()).nlink === 0)
    throw new OperatorError(`another writer took over ${path}; try again`);
}
