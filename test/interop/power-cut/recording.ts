// Records what processes do to a folder, with recorder.c, and works out when each change was certain to be on the disk.
import { execFileSync } from 'node:child_process';
import { lstatSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { scratch } from '../../support/gateway.js';

const SOURCE = fileURLToPath(new URL('../../../../test/interop/power-cut/recorder.c', import.meta.url));
const SHIM = join(scratch(), 'recorder.so');
execFileSync('gcc', ['-shared', '-fPIC', '-Wall', '-Werror', '-o', SHIM, SOURCE, '-ldl']);

/** What `folder` holds now counts as being on the disk. Give `env` to each process, and call `finish` after the last. */
export function startRecording(folder) {
  const [root, file] = [realpathSync(folder), join(scratch(), 'recording')];
  const before = [{ kind: 'mkdir', inode: lstatSync(root).ino, path: '.' }];
  for (const path of readdirSync(root, { recursive: true, encoding: 'utf8' })) {
    const status = lstatSync(join(root, path));
    before.push({ kind: status.isDirectory() ? 'mkdir' : 'create', inode: status.ino, path });
    if (status.isFile())
      before.push({ kind: 'write', inode: status.ino, number: 0, bytes: readFileSync(join(root, path)) });
  }
  return {
    env: { LD_PRELOAD: SHIM, RECORDED_ROOT: root, RECORDING: file, UV_USE_IO_URING: '0' },
    finish: () =>
      withNodes([
        ...before.map((event) => ({ ...event, isInitial: true })),
        ...parse(readFileSync(file), root),
      ]),
  };
}

function* parse(recording, root) {
  for (let at = 0; at < recording.length;) {
    const start = recording.indexOf('\n', at) + 1;
    const [kind, ...numbers] = recording.toString('latin1', at, start - 1).split(' ');
    const [inode, number, length] = numbers.map(Number);
    const bytes = recording.subarray(start, (at = start + length));
    const isNamed = ['create', 'mkdir', 'link', 'unlink', 'rename'].includes(kind);
    const paths = isNamed ? String(bytes).split('\0') : [];
    const [path, oldPath] = paths.map((each) => relative(root, each)).reverse();
    yield { kind, inode, number, bytes, path, oldPath };
  }
}

/** Gives each event the `node`, a file or a directory, that it concerns. An inode's number may be used again. */
function withNodes(events) {
  const nodes = new Map();
  return events.map((event) => {
    const { kind, inode, path } = event;
    if (kind === 'create' || kind === 'mkdir') nodes.set(inode, { path, isDirectory: kind === 'mkdir' });
    return { ...event, node: nodes.get(inode) };
  });
}

/**
 * Gives each change `safeAt`, the number of events after which no power cut can undo it. A sync covers what was done
 * before it began: to that file's bytes and size, or to that directory's names. A file's sync does not save its name.
 */
export function withDurability(events) {
  const [unsynced, syncing] = [new Map(), new Map()];
  const changes = events.map((event) => ({ ...event, safeAt: event.isInitial ? 0 : Infinity }));
  for (const [index, change] of changes.entries()) {
    const { kind, node, path, number, isInitial } = change;
    const holder = path === undefined ? (node?.isDirectory ? node.path : node) : dirname(path);
    if (isInitial || kind === 'send') continue;
    // It was under way for a while before it was recorded.
    if (kind === 'write-synced') change.safeAt = index + 2;
    else if (kind === 'sync-begin') syncing.set(number, [...(unsynced.get(holder) ?? [])]);
    else if (kind === 'sync-end') {
      for (const each of syncing.get(number)) {
        each.safeAt = index + 1;
        unsynced.get(holder).delete(each);
      }
    } else unsynced.set(holder, (unsynced.get(holder) ?? new Set()).add(change));
  }
  return changes;
}
