import { type Command, InvalidArgumentError } from 'commander';
import { Operation } from '../../protocol/primitive.js';
import { ResultContent } from '../../protocol/request.js';
import { formatTimestamp } from '../../protocol/time.js';
import { asNumber, asStrings, type Fields, isFields } from '../../util/value.js';
import { items, positive, resourceType } from '../arguments.js';
import { printResource } from '../content.js';
import { example } from '../options.js';
import { print, printError } from '../output.js';
import { addSessionOptions, ADDRESS_HELP, inSession, type SessionOptions } from '../session.js';
import { moment } from '../times.js';

interface GetOptions extends SessionOptions {
  readonly type?: number[];
  readonly label?: string[];
  readonly where?: Fields[];
  readonly since?: number;
  readonly until?: number;
  readonly depth?: number;
  readonly limit?: number;
  readonly offset?: number;
  readonly full?: boolean;
}

const DISCOVERY = 1;

export function define(command: Command): void {
  command
    .description('show a resource or, with a filter, find those below it')
    .argument('<address>', ADDRESS_HELP);
  addSessionOptions(command)
    .optionsGroup('Filters:')
    .option('--type <types>', 'such as container or cin', (text, earlier?: number[]) => [
      ...(earlier ?? []),
      ...items(text).map(resourceType),
    ])
    .option('--label <labels>', 'with any of these labels', items)
    .option('--where <name=value>', 'with this attribute, where * is a wildcard; may be repeated', condition)
    .option('--since <time>', 'created from this time, such as 2h or "2026-03-02 09:00"', moment)
    .option('--until <time>', 'created before this time', moment)
    .option('--depth <levels>', 'how far down to look', positive)
    .option('--limit <count>', 'at most so many', positive)
    .option('--offset <position>', 'where an earlier answer said to go on', positive)
    .option('--full', 'print the resources as JSON, instead of their paths')
    .addHelpText(
      'after',
      example(
        'postern get gateway/plant/boiler/la',
        'postern get gateway --type container --label room:cellar',
        'postern get coaps://pi.local/gateway/plant --secret-file pump.json',
      ),
    )
    .action(get);
}

function condition(text: string, earlier: Fields[] = []): Fields[] {
  const [, nm, val] = /^([A-Za-z][\w:.-]*)=(.*)$/s.exec(text) ?? [];
  if (nm === undefined) throw new InvalidArgumentError('It must be like rn=boiler*.');
  return [...earlier, { nm, val }];
}

function get(address: string, options: GetOptions): Promise<void> {
  const { type, label, where, depth, limit, offset, full, json } = options;
  const [cra, crb] = [options.since, options.until].map((time) =>
    time === undefined ? time : formatTimestamp(time),
  );
  const criteria = { ty: type, lbl: label, atr: where, cra, crb, lvl: depth, lim: limit, ofst: offset };
  const isSearch = full || Object.values(criteria).some((value) => value !== undefined);
  return inSession(address, options, async (session) => {
    if (!isSearch) return printResource(await session.send({ op: Operation.retrieve }), json);
    const search = full
      ? { rcn: ResultContent.children, fc: criteria }
      : { fc: { fu: DISCOVERY, ...criteria } };
    const response = await session.send({ op: Operation.retrieve, ...search });
    if (full || json) printResource(response, true);
    else {
      const paths = asStrings(isFields(response.pc) ? response.pc['m2m:uril'] : undefined);
      for (const path of paths) print(path);
      if (paths.length === 0) printError('nothing matches');
    }
    const next = asNumber(response.cnot);
    if (next !== undefined) printError(`there is more; add --offset ${next}`);
  });
}
