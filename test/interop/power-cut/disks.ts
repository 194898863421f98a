// The disks that a power cut could leave. A sector is written whole or not at all, and nothing else is promised.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const SECTOR = 512;

/** Each makes a function that says, for a change that is not yet safe, which of its sectors have reached the disk. */
export const LOSSES = {
  'all missing': () => () => () => false,
  'all there': () => () => () => true,
  reordered: (random) => () => {
    const isThere = random.chance(0.5);
    return () => isThere;
  },
  'torn anywhere': (random) => {
    const share = random.pick([0.1, 0.5, 0.9]);
    return () => () => random.chance(share);
  },
  'cut short': (random) => (sectors) => {
    const written = random.below(sectors + 1);
    return (sector) => sector < written;
  },
  'names alone': () => (_sectors, isName) => () => isName,
};

/** The files, by path, after a cut that follows the first `count` changes. A directory has no bytes. */
export function diskAfter(changes, count, loss) {
  const [names, contents] = [new Map(), new Map()];
  for (const { kind, node, path, oldPath, number, bytes, safeAt } of changes.slice(0, count)) {
    if (kind === 'send' || kind.startsWith('sync')) continue;
    const isWrite = kind.startsWith('write');
    const first = Math.floor(number / SECTOR);
    const sectors = isWrite ? Math.ceil((number + bytes.length) / SECTOR) - first : 1;
    const isThere = safeAt <= count ? undefined : loss(sectors, path !== undefined);
    if (path !== undefined) {
      if (isThere?.(0) === false) continue;
      names.delete(oldPath ?? path);
      if (kind !== 'unlink') names.set(path, node);
      continue;
    }
    if (!contents.has(node)) contents.set(node, new Content());
    const content = contents.get(node);
    if (!isWrite) {
      if (isThere?.(0) !== false)
        content.resize(kind === 'allocate' ? Math.max(number, content.size) : number);
    } else if (!isThere) content.write(number, bytes);
    else {
      for (let sector = 0; sector < sectors; sector++) {
        const start = Math.max((first + sector) * SECTOR - number, 0);
        const end = (first + sector + 1) * SECTOR - number;
        if (isThere(sector)) content.write(number + start, bytes.subarray(start, end));
      }
      // The size can get there without the bytes.
      if (isThere(0)) content.resize(Math.max(content.size, number + bytes.length));
    }
  }
  const bytesOf = (node) => (node.isDirectory ? undefined : (contents.get(node) ?? new Content()).bytes());
  return new Map([...names].map(([path, node]) => [path, bytesOf(node)]));
}

/** What lies in a directory whose own name was lost is lost with it. */
export function writeDisk(disk, folder) {
  for (const path of [...disk.keys()].sort((one, other) => one.length - other.length)) {
    const [target, bytes] = [join(folder, path), disk.get(path)];
    if (!existsSync(dirname(target))) continue;
    if (bytes) writeFileSync(target, bytes);
    else mkdirSync(target, { recursive: true });
  }
}

class Content {
  size = 0;
  #buffer = Buffer.alloc(0);

  resize(size) {
    if (size > this.#buffer.length) this.#buffer = Buffer.concat([this.#buffer], 2 * size);
    if (size < this.size) this.#buffer.fill(0, size, this.size);
    this.size = size;
  }

  write(offset, bytes) {
    this.resize(Math.max(this.size, offset + bytes.length));
    bytes.copy(this.#buffer, offset);
  }

  bytes() {
    return this.#buffer.subarray(0, this.size);
  }
}
