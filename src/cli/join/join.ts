// `postern init --join`. All that can fail here is tried before the join string is used up.
import { existsSync, readFileSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { readHostAndPort } from '../../admin/enrolment/address.js';
import { ownerOf, sync } from '../../admin/files/disk.js';
import { generateSecret } from '../../authentication/credentials.js';
import { digestOfSecret } from '../../authentication/enrolments.js';
import { loadSettings } from '../../config/load.js';
import { parseSettings } from '../../config/parse.js';
import { resolvePath, SYSTEM_FILE } from '../../config/paths.js';
import type { Settings } from '../../config/schema.js';
import { fileCause, readTextFile } from '../../config/text-file.js';
import { OperatorError, UsageError } from '../../protocol/errors.js';
import type { JoinString } from '../../protocol/join-string.js';
import { type DescribedFile, type InitialFiles, initialFiles } from '../initial-files.js';
import { replaceFile, requireAbsent, writeNewFiles } from '../new-files.js';
import { print, printError, printTable } from '../output.js';
import { chooseDataDirectory } from './data-directory.js';
import { editedSettings } from './edit-settings.js';
import { askToJoin, type JoinOutcome } from './exchange.js';
import { clockWarningOf, type UpstreamChoices, upstreamOf } from './upstream.js';

export interface JoinOptions extends UpstreamChoices {
  readonly dataDir?: string;
  /** Where the IN-CSE is reached from here, in place of the address in the string. */
  readonly via?: string;
  /** More names for the gateway's own certificate. */
  readonly host?: string[];
}

interface JoinPlan extends InitialFiles {
  /** The new text of a configuration that exists. */
  readonly edited?: string;
}

const COMMAND = 'init --join';

export async function joinFleet(file: string, given: JoinString, options: JoinOptions): Promise<void> {
  const via = options.via === undefined ? undefined : readHostAndPort(options.via, '--via');
  const target = { ...given, host: via?.host ?? given.host, port: via?.port ?? given.port };
  const { id, token } = target;
  // The secret is on the disk before the IN-CSE has it, so that the join can be repeated after a lost answer or a crash.
  const secretFile = join(dirname(file), `join-${digestOfSecret(token).slice(0, 12)}.secret`);
  const saved = existsSync(secretFile) ? readTextFile(secretFile) : '';
  const secret = saved || generateSecret();
  const isUnfinished = saved !== '' && (!existsSync(file) || isEmptyFile(file));
  const before = existsSync(file) && !isUnfinished ? await loadSettings({ file, env: {} }) : undefined;
  if (before?.cse.role === 'in')
    throw new UsageError(`${file} is the configuration of an IN-CSE, which joins no fleet`);

  const outcome = await askToJoin(target, { id, token, secret, dryRun: true });
  const { files, notes, edited } = await planOf(file, before, { target, secret, outcome }, options);
  if (isUnfinished) for (const { path } of files) setAside(path);
  requireAbsent(COMMAND, files);
  if (!saved) {
    if (isEmptyFile(secretFile)) rmSync(secretFile);
    writeNewFiles(COMMAND, [{ path: secretFile, text: secret, mode: 0o600 }]);
    sync(dirname(file));
  }

  await askToJoin(target, { id, token, secret, dryRun: false });
  // The configuration comes last, so that a power cut leaves none that names missing files.
  writeNewFiles(COMMAND, files.toReversed());
  if (edited !== undefined) replaceFile(file, edited, { secret: true });
  sync(dirname(file));
  rmSync(secretFile, { force: true });

  const changed = edited === undefined ? [] : [[file, 'the configuration, now with the upstream']];
  printTable([...changed, ...files.map(({ path, purpose }) => [path, purpose])]);
  print(...notes, '', `${id} has joined ${outcome.upstream.id}. Next:`, `  ${nextStep(file, before)}`);
  const warning = clockWarningOf(outcome, Date.now());
  if (warning !== undefined) printError(`warning: ${warning}`);
}

async function planOf(
  file: string,
  before: Settings | undefined,
  { target, secret, outcome }: { target: JoinString; secret: string; outcome: JoinOutcome },
  options: JoinOptions,
): Promise<JoinPlan> {
  const folder = dirname(file);
  const cse = { id: target.id, spId: outcome.upstream.spId };
  const authority = outcome.ca === undefined ? undefined : authorityFile(folder, outcome.ca);
  const upstream = upstreamOf(target, outcome, { ...options, secret, ca: authority?.name }, before?.upstream);
  const owner = ownerOf(parseSettings({ cse: { ...cse, name: before?.cse.name }, upstream }));

  const present = before?.dataDir ?? resolve(folder, 'data');
  const { POSTERN_DATA_DIR } = process.env;
  const named = options.dataDir ?? (POSTERN_DATA_DIR || undefined);
  const wanted = named === undefined ? present : resolvePath('.', named);
  const dataDir = await chooseDataDirectory(
    wanted,
    owner,
    before && wanted === present ? ownerOf(before) : owner,
  );
  const moved = dataDir === present ? undefined : { dataDir };
  const files = authority?.files ?? [];
  if (!before) {
    const initial = await initialFiles(
      file,
      { cse, dataDir: './data', ...moved, upstream },
      options.host ?? [],
    );
    return { ...initial, files: [...initial.files, ...files] };
  }
  if (options.host)
    throw new UsageError('this gateway keeps its certificate; `postern cert add-name` adds a name to it');
  const backup = {
    path: join(
      folder,
      unusedName(folder, (suffix) => `${basename(file)}.before-join${suffix}`),
    ),
    text: readTextFile(file),
    mode: 0o600,
    purpose: 'the configuration as it was',
  };
  return {
    files: [...files, backup],
    edited: editedSettings(file, { cse, ...moved, upstream }),
    notes: moved
      ? ['', `The gateway's data will be in ${dataDir}. What is in ${present} stays as it is.`]
      : [],
  };
}

/** The file for the IN-CSE's authority, by its name in the settings. One that already holds it is used again. */
function authorityFile(folder: string, text: string): { name: string; files: DescribedFile[] } {
  const holdsIt = (path: string): boolean => readFileSync(path, 'utf8') === text;
  const name = unusedName(folder, (suffix) => `tls/upstream-ca${suffix}.pem`, holdsIt);
  const path = join(folder, name);
  const purpose = 'the only authority that is trusted for the IN-CSE';
  return { name, files: existsSync(path) ? [] : [{ path, text, mode: 0o644, purpose }] };
}

/** For a file that a power cut may have left. It is not deleted, since the operator may have put it there since. */
function setAside(path: string): void {
  if (!existsSync(path)) return;
  const folder = dirname(path);
  const aside = join(
    folder,
    unusedName(folder, (suffix) => `${basename(path)}.unfinished${suffix}`),
  );
  try {
    renameSync(path, aside);
  } catch (error) {
    throw new OperatorError(`cannot move ${path} aside: ${fileCause(error)}`);
  }
  printError(`an earlier attempt left ${path}, which is now ${aside}`);
}

function isEmptyFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.size === 0;
}

function unusedName(
  folder: string,
  nameWith: (suffix: string) => string,
  isReusable?: (path: string) => boolean,
): string {
  for (let count = 1; ; count++) {
    const name = nameWith(count === 1 ? '' : `-${count}`);
    const path = resolve(folder, name);
    if (!existsSync(path) || isReusable?.(path)) return name;
  }
}

function nextStep(file: string, before: Settings | undefined): string {
  if (resolve(file) === SYSTEM_FILE) return 'sudo systemctl restart postern';
  return `postern start --config ${file}${before ? '    (stop the gateway first, if it runs)' : ''}`;
}
