import type { Command } from 'commander';
import { type AccessReport, accessReportSchema, type WayIn } from '../../admin/policies/schemas.js';
import { callGateway } from '../control-request.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

const SECTIONS: readonly [title: string, ...kinds: WayIn['via'][]][] = [
  ['Without a rule', 'admin', 'announcer', 'creator', 'custodian', 'registered'],
  ['By its policies', 'policy'],
  ['By site rules', 'site'],
  ['By grants', 'grant'],
  ['To its members, through fopt', 'members'],
  ['By changing which policies govern it', 'relink'],
  ['By deleting what holds it', 'ancestor'],
];

export function defineWho(command: Command): void {
  command
    .description('list who may do what at a resource')
    .argument('<address>', 'the resource')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern policy who gateway/site/door'))
    .action(who);
}

async function who(to: string, options: CommonOptions): Promise<void> {
  const report = await callGateway(await settingsFrom(options), 'policy.who', { to }, accessReportSchema);
  if (options.json) printJson(report);
  else for (const line of reportLines(report)) print(line);
}

function reportLines({ target, governedBy, ways, subscribers, fallback, notes }: AccessReport): string[] {
  const section = (title: string, lines: string[]): string[] =>
    lines.length > 0 ? ['', `${title}:`, ...lines] : [];
  const subscriptions = subscribers.map(
    ({ subscription, subscriber, recipients, active }) =>
      `  ${subscriber} sends to ${recipients.join(', ')} (${subscription})${active ? '' : ', but gets nothing now'}`,
  );
  return [
    `${target} is governed by ${governedBy}.`,
    ...SECTIONS.flatMap(([title, ...kinds]) =>
      section(title, ways.filter(({ via }) => kinds.includes(via)).flatMap(wayLines)),
    ),
    ...section('Subscribers', subscriptions),
    ...section(
      'If no linked policy is left',
      fallback === undefined ? [] : [`  ${fallback} may do anything.`],
    ),
    ...section(
      'Not listed',
      notes.map((note) => `  ${note}`),
    ),
  ];
}

function wayLines({
  originators,
  operations,
  description,
  policy,
  rule = 0,
  groups = {},
  usesLeft,
  expires,
}: WayIn): string[] {
  return [
    `  ${originators.join(', ') || 'others'}: ${operations.join(', ')}`,
    `    ${policy === undefined ? '' : `rule ${rule + 1} of ${policy}: `}${description}`,
    ...Object.entries(groups).map(([group, members]) => `    in ${group}: ${members.join(', ') || 'nobody'}`),
    ...(usesLeft ? [`    uses left: ${usesLeft.join(', ')}`] : []),
    ...(expires ? [`    until ${expires}`] : []),
  ];
}
