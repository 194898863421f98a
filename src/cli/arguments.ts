// Readers for the values of options and arguments.
import { InvalidArgumentError } from 'commander';
import { ANNOUNCED, ResourceType } from '../protocol/resource-types.js';
import { RESOURCE_TYPES } from '../resources/types/index.js';

const TYPES = Object.entries(ResourceType).map(([name, type]) => ({ name, type, root: rootOf(type) }));

/** By name, short name or number. */
export function resourceType(text: string): number {
  const word = text.toLowerCase().replace(/^m2m:/, '');
  if (/.annc$/.test(word)) return resourceType(word.slice(0, -4)) + ANNOUNCED;
  const known = TYPES.find(({ name, root }) => word === name.toLowerCase() || `m2m:${word}` === root)?.type;
  if (known !== undefined || /^\d{1,9}$/.test(word)) return known ?? Number(word);
  throw new InvalidArgumentError(`The types are ${TYPES.map(({ name }) => name).join(', ')}.`);
}

export function typeName(type: number): string {
  const name = TYPES.find((each) => each.type === type % ANNOUNCED)?.name;
  if (name === undefined || type >= 2 * ANNOUNCED) return `type ${type}`;
  return type > ANNOUNCED ? `${name}Annc` : name;
}

export function rootOf(type: number): string | undefined {
  return RESOURCE_TYPES.in.find((each) => each.type === type && type < ANNOUNCED)?.shortName;
}

export function positive(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number from 1.');
  return Number(text);
}

/** For an option that may be repeated, or hold a list with commas. */
export function items(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((item) => item.trim())].filter((item) => item !== '');
}
