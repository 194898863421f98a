// The files in which an operator defines flexContainers. docs/resources.md describes their format.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readDocument } from '../config/document.js';
import { nameOf } from '../config/setting-error.js';
import { fileCause } from '../config/text-file.js';
import { unquoted } from '../policy/text/value-syntax.js';
import { UsageError } from '../protocol/errors.js';
import { isFields, isValue, getOwn, quote, type Value } from '../util/value.js';
import { type Attribute, type AttributeTable, optional, required, writeOnce } from './attributes.js';
import { integer, timestamp, uri } from '../protocol/data-types.js';
import {
  anything,
  check,
  eachOf,
  flag,
  listOf,
  map,
  matching,
  mustBe,
  number,
  numberIn,
  oneOf,
  optional as optionalKey,
  required as requiredKey,
  strictMap,
  text,
  ValidationError,
  type Validator,
} from '../util/validate.js';
import type { Specialization } from './catalog/module-classes.js';
import { isCustom } from './types/flex-container.js';

const TYPES: Record<string, Validator> = {
  text,
  integer,
  number,
  boolean: flag,
  timestamp,
  uri,
  map,
  any: anything,
};
const ATTRIBUTE_KEYS = ['type', 'list', 'required', 'writeOnce', 'min', 'max', 'values'];
/** Editors leave hidden files and backups in a folder. */
const FILE_NAME = /^[^.].*\.(ya?ml|json)$/i;

const readName = matching(/^[A-Za-z][\w-]{0,31}:[A-Za-z][\w-]{0,63}$/, 'a name such as site:lock');
const readDefinition = matching(/^[!-~]{1,255}$/, 'an identifier such as org.example.lock');
const readBound = numberIn(-Infinity, Infinity, 'a number');

/** `paths` are files, or folders of them. A mistake is a `UsageError` with the file, the line and the cause. */
export async function loadSpecializations(paths: readonly string[]): Promise<Specialization[]> {
  const loaded: Specialization[] = [];
  const places = new Map<string, () => string>();
  for (const file of new Set(paths.flatMap(filesAt))) {
    const document = await readDocument(file);
    try {
      if (!isValue(document.value)) throw new ValidationError('holds a value that JSON does not have');
      for (const [index, specialization] of eachOf(readSpecialization)(document.value).entries()) {
        for (const key of ['name', 'definition'] as const) {
          const identity = `${key} ${specialization[key]}`;
          const earlier = places.get(identity);
          if (earlier) throw new ValidationError(`is already used at ${earlier()}`, [index, key]);
          places.set(identity, () => document.placeOf([index, key]));
        }
        loaded.push(specialization);
      }
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      const whole = error.path.length === 0 ? 'the file' : 'a specialization';
      const subject = error.path.length > 1 ? nameOf(error.path.slice(1)) : whole;
      throw new UsageError(`${document.placeOf(error.path)}: ${subject} ${error.reason}`);
    }
  }
  return loaded;
}

function filesAt(path: string): string[] {
  try {
    if (!statSync(path).isDirectory()) return [path];
    const names = readdirSync(path).filter((name) => FILE_NAME.test(name));
    return names.sort().map((name) => join(path, name));
  } catch (error) {
    throw new UsageError(`cannot read ${path} (specializations): ${fileCause(error)}`);
  }
}

function readSpecialization(value: Value): Specialization {
  const fields = strictMap(value, ['name', 'definition', 'attributes']);
  return {
    name: requiredKey(fields, 'name', readName),
    definition: requiredKey(fields, 'definition', readDefinition),
    attributes: optionalKey(fields, 'attributes', readAttributes) ?? {},
  };
}

function readAttributes(value: Value | undefined): AttributeTable {
  if (!isFields(value)) throw mustBe('a map from short names to types', value);
  const entries = Object.keys(value).map((name) => {
    if (!/^[A-Za-z]\w{0,63}$/.test(name))
      throw new ValidationError('must be named with a letter, then letters, digits or _', [name]);
    // `ch` holds the references to children.
    if (!isCustom(name) || name === 'ch' || name in Object.prototype)
      throw new ValidationError('is a reserved name', [name]);
    return [name, requiredKey(value, name, readAttribute)] as const;
  });
  return Object.fromEntries(entries);
}

function readAttribute(value: Value | undefined): Attribute {
  if (typeof value === 'string') return optional(readType(value));
  const fields = strictMap(value, ATTRIBUTE_KEYS);
  const isSet = (name: string): boolean =>
    optionalKey(fields, name, (given) => flag(unquoted(given))) ?? false;
  const type = requiredKey(fields, 'type', readType);
  const [min, max] = ['min', 'max'].map((name) =>
    optionalKey(fields, name, (given) => readBound(unquoted(given))),
  );
  const ranged = min === undefined && max === undefined ? type : inRange(type, min, max);
  const item = optionalKey(fields, 'values', (values) => readChoices(ranged, values)) ?? ranged;
  const attribute = (isSet('required') ? required : optional)(isSet('list') ? listOf(item) : item);
  return isSet('writeOnce') ? writeOnce(attribute) : attribute;
}

function readType(value: Value | undefined): Validator {
  const type = typeof value === 'string' ? getOwn(TYPES, value) : undefined;
  if (!type) throw mustBe(`one of ${Object.keys(TYPES).join(', ')}`, value);
  return type;
}

function inRange(type: Validator, min = -Infinity, max = Infinity): Validator {
  if (type !== integer && type !== number) throw new ValidationError('is no number, so it has no min or max');
  if (min > max) throw new ValidationError(`has a min of ${min}, above its max of ${max}`);
  return check(
    `${type.expected}${min > -Infinity ? ` from ${min}` : ''}${max < Infinity ? ` up to ${max}` : ''}`,
    (value) => type.accepts(value) && typeof value === 'number' && value >= min && value <= max,
  );
}

function readChoices(type: Validator, values: Value | undefined): Validator {
  const choices = eachOf((given) => {
    const value = type.accepts(given) ? given : unquoted(given);
    if (!type.accepts(value)) throw mustBe(type.expected, value);
    if (typeof value === 'string' || typeof value === 'number') return value;
    throw new ValidationError(`must be text or a number, not ${quote(value)}`);
  })(values);
  if (choices.length === 0) throw new ValidationError('must list at least one value');
  return oneOf(...choices);
}
