import { writeSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isatty } from 'node:tty';
import type { pino, Logger as Pino } from 'pino';
import type { Settings } from '../config/schema.js';
import type { Logger } from '../protocol/logger.js';
import { isFields } from '../util/value.js';
import { printable } from './terminal.js';

export interface LogOutput {
  readonly isTerminal: boolean;
  write(line: string): void;
}

const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
const SECRET_NAME = /secret|password|passphrase|authorization|cookie|^(psk|key|privateKey|tokens?|tkns)$/i;
const URL_LOGIN = /:\/\/[^\s/]*@/g;
const MAX_DEPTH = 6;
const MAX_TEXT = 4096;
const MAX_LIST = 100;

const require: (name: 'pino') => typeof pino = createRequire(import.meta.url);

/** pino is loaded when the first line is logged, so a gateway that logs nothing saves its memory. */
export function createLogger(settings: Settings['log'], output = standardError()): Logger {
  const { format } = settings;
  const readable = format === 'text' || (format === 'auto' && output.isTerminal);
  const write = (line: string): void =>
    output.write(`${printable(readable ? asText(line) : line.trimEnd())}\n`);
  let engine: Pino | undefined;

  const logAt = (name: keyof Logger): Logger[keyof Logger] => {
    return (details, message) => {
      // A reload may have changed the level.
      if (LEVELS.indexOf(name) < LEVELS.indexOf(settings.level)) return;
      try {
        engine ??= startPino(write);
        engine[name](scrub(details, 0), scrubText(message));
      } catch {
        // pino may fail to load, as when file descriptors run out. Write the line anyway, and never throw.
        write(JSON.stringify({ level: name, time: new Date(), msg: scrubText(message) }));
      }
    };
  };
  return { debug: logAt('debug'), info: logAt('info'), warn: logAt('warn'), error: logAt('error') };
}

function startPino(write: (line: string) => void): Pino {
  const create = require('pino');
  const formatters = { level: (level: string) => ({ level }) };
  return create(
    { level: 'debug', base: null, timestamp: create.stdTimeFunctions.isoTime, formatters },
    { write },
  );
}

function standardError(): LogOutput {
  return {
    isTerminal: isatty(2),
    write(line) {
      try {
        writeSync(2, line);
      } catch {
        // A full disk or a closed pipe must not stop the gateway, so the line is dropped.
      }
    },
  };
}

/** A bounded copy without secrets. pino's own redaction needs to know each path in advance. */
function scrub(value: unknown, depth: number): unknown {
  if (typeof value === 'string') return scrubText(value);
  if (typeof value !== 'object' || value === null || value instanceof Date) return value;
  if (value instanceof Uint8Array) return `[${value.length} bytes]`;
  if (value instanceof URL) return scrubText(value.href);
  if (depth > MAX_DEPTH) return '[nested]';
  if (Array.isArray(value)) return value.slice(0, MAX_LIST).map((item) => scrub(item, depth + 1));
  const members: [string, unknown][] = Object.entries(value).slice(0, MAX_LIST);
  if (value instanceof Error)
    members.push(['message', value.message], ['stack', value.stack], ['cause', value.cause]);
  return Object.fromEntries(
    members.map(([name, member]) => [
      // Prefix names that would clash with the log line's own members.
      depth === 0 && /^(level|time|msg)$/.test(name) ? `_${name}` : name,
      SECRET_NAME.test(name) && member !== undefined ? '[hidden]' : scrub(member, depth + 1),
    ]),
  );
}

function scrubText(text: string): string {
  const hidden = text.replace(URL_LOGIN, '://[hidden]@');
  return hidden.length > MAX_TEXT ? `${hidden.slice(0, MAX_TEXT)}…` : hidden;
}

function asText(line: string): string {
  const record: unknown = JSON.parse(line);
  if (!isFields(record)) return line;
  const { time, level, msg, ...details } = record;
  const pairs = Object.entries(details).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`);
  return `${String(time)} ${String(level).toUpperCase().padEnd(5)} ${String(msg)}${pairs.join('')}`;
}
