import { createInterface } from 'node:readline';
import { decodeText } from '../../config/text-file.js';
import { UsageError } from '../../protocol/errors.js';
import { type JoinString, parseJoinString } from '../../protocol/join-string.js';

const MAX_INPUT_BYTES = 64 << 10;

/** From the argument of `--join`, or else from standard input, which keeps it out of the shell's history. */
export async function readJoinString(argument: string | true): Promise<JoinString> {
  if (argument !== true && argument !== '-') return parseJoinString(argument);
  if (process.stdin.isTTY) return fromTerminal();
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    if (Buffer.isBuffer(chunk)) bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_INPUT_BYTES) throw new UsageError('standard input is too long for a join string');
  }
  if (bytes.length === 0) throw new UsageError('give the join string after --join, or on standard input');
  return parseJoinString(decodeText(bytes, 'standard input'));
}

/** A mail may have broken the string into lines, so this reads up to an empty line. */
async function fromTerminal(): Promise<JoinString> {
  process.stderr.write('Paste the join string, then press Enter twice: ');
  const lines = createInterface({ input: process.stdin });
  let text = '';
  try {
    for await (const line of lines) {
      if (line.trim() === '' && text !== '') break;
      text += line.trim();
    }
  } finally {
    lines.close();
  }
  return parseJoinString(text);
}
