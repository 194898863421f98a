// Fills a new store from an export.
import type { Repository } from '../../resources/repository.js';
import { OperatorError, RequestError, UsageError } from '../../protocol/errors.js';
import { ownId } from '../../protocol/identifiers.js';
import { decodeJson } from '../../protocol/codecs/json.js';
import { isFields, type Value } from '../../util/value.js';
import { unpacked } from '../control-protocol.js';
import { readInput } from '../input.js';
import type { HeldVersion } from '../rollout/held-policies.js';
import { HELD_POLICIES_TABLE } from '../rollout/kinds.js';
import { importResource } from './import-resource.js';
import { EXPORT_FORMAT, headerSchema, type Progress, resourceSchema } from './export-format.js';
import { type Line, linesOf } from './lines.js';

/** The most lines, and characters, in one write. */
const BATCH_LINES = 2000;
const BATCH_LENGTH = 2 ** 21;
const MAX_NESTING = 256;

/** The store must be new, and be discarded if this fails. Returns the number of resources. */
export async function importInto(repository: Repository, file: string, progress: Progress): Promise<number> {
  const { store } = repository;
  const reader = new ExportReader(repository, file);
  for (const batch of batchesOf(linesOf(file))) {
    await store.write(() => batch.forEach((line) => reader.take(line)));
    progress(reader.count, batch.at(-1)?.fraction ?? 0);
  }
  reader.requireEnd();
  const { fleet } = reader;
  if (fleet) {
    const table = store.table<'held', HeldVersion>(HELD_POLICIES_TABLE);
    await store.write(() => table.put('held', fleet));
  }
  await repository.clock.save();
  return reader.count;
}

function* batchesOf(lines: Iterable<Line>): Generator<Line[]> {
  let batch: Line[] = [];
  let length = 0;
  for (const line of lines) {
    length += line.text.length;
    if (batch.push(line) < BATCH_LINES && length < BATCH_LENGTH) continue;
    yield batch;
    [batch, length] = [[], 0];
  }
  yield batch;
}

class ExportReader {
  count = 0;
  fleet: HeldVersion | undefined;
  #next: 'header' | 'resource' | 'nothing' = 'header';
  #line = 1;

  constructor(
    private readonly repository: Repository,
    private readonly file: string,
  ) {}

  take({ text, number }: Line): void {
    this.#line = number;
    try {
      this.#read(unpacked(decodeJson(Buffer.from(text), MAX_NESTING)));
    } catch (error) {
      if (!(error instanceof RequestError || error instanceof OperatorError)) throw error;
      const cause = error.message.replace('the JSON payload', 'this line, as JSON,');
      this.#fail(
        this.#next === 'header' ? `the header of a \`postern export\` must stand here: ${cause}` : cause,
      );
    }
  }

  requireEnd(): void {
    if (this.#next === 'header') this.#fail('the file is empty');
    if (this.#next === 'resource') this.#fail('the file is cut short: no {"end": true} follows this line');
  }

  #read(value: Value): void {
    if (this.#next === 'nothing') throw new UsageError('this comes after the end of the export');
    if (this.#next === 'header') {
      const header = readInput(headerSchema, value);
      this.#next = 'resource';
      this.#checkHeader(header);
      this.fleet = header.fleet;
    } else if (isFields(value) && value.end === true) {
      // The count detects lines lost by accident. A file that was edited on purpose leaves it out.
      if (value.resources !== undefined && value.resources !== this.count) {
        const counts = `${JSON.stringify(value.resources)} resources, but the file has ${this.count}`;
        throw new UsageError(`the export had ${counts}; if that is meant, end it with {"end": true}`);
      }
      this.#next = 'nothing';
    } else {
      importResource(this.repository, readInput(resourceSchema, value));
      this.count++;
    }
  }

  #checkHeader(value: { format: number; cse: string }): void {
    if (value.format !== EXPORT_FORMAT)
      throw new UsageError(`it has format ${value.format}, and this version reads ${EXPORT_FORMAT}`);
    const own = ownId(this.repository.tree.home);
    if (value.cse !== own)
      throw new UsageError(`this is an export of ${value.cse}, not of ${own}: check cse.id and cse.spId`);
  }

  #fail(cause: string): never {
    throw new UsageError(`${this.file}:${this.#line}: ${cause}`);
  }
}
