// Originators that an `acor` entry names, chosen so that as few other entries as possible name them too.
import { absoluteId, type CseIdentity, MAX_ID_LENGTH, ownId } from '../../protocol/identifiers.js';
import type { OriginatorPattern } from '../originator-patterns.js';
import type { Sample } from './example.js';
import type { ClauseIndex } from './clause-index.js';

const DOMAIN_CHARACTERS = 'xqzjkwyvabcdefghilmnoprstu0123456789-.';
const ID_CHARACTERS = `${DOMAIN_CHARACTERS}_~ABCDEFGHIJKLMNOPQRSTUVWXYZ`;
/** No ID or pattern holds it, so only a star can match it. */
const UNUSED = '?';
const MAX_STATES = 2000;

export class OriginatorSamples {
  readonly #instances = new Map<string, readonly Sample[]>();

  constructor(
    private readonly rivals: ClauseIndex,
    private readonly home: CseIdentity,
  ) {}

  *of(entry: OriginatorPattern): Generator<Sample> {
    for (const sample of this.#identities(entry)) {
      yield sample;
      // An ID such as /Site-2 may be a CSE's, which a pattern for AEs does not cover.
      if (sample.originator?.startsWith(`${this.home.spId}/S`) && sample.originator.split('/').length === 4)
        yield { ...sample, fromCse: true, assumption: sample.assumption ?? 'the originator is a CSE' };
    }
  }

  #identities(entry: OriginatorPattern): readonly Sample[] {
    if (entry.kind === 'id') return [{ originator: entry.text }];
    if ('wildcard' in entry) return wellFormed(entry.text).flatMap((pattern) => this.#instancesOf(pattern));
    const anyone = [`${ownId(this.home)}/C*`, '//*/*', '//*/*/C*'].flatMap((each) => this.#instancesOf(each));
    if (entry.kind === 'all') return [...anyone, {}];
    if (entry.kind === 'role') return anyone.map((sample) => ({ ...sample, role: entry.text }));
    const assumption = `the originator is in the group ${entry.text}`;
    return anyone.map((sample) => ({ ...sample, group: entry.text, assumption }));
  }

  #instancesOf(pattern: string): readonly Sample[] {
    const samples = this.#instances.get(pattern) ?? this.#findInstances(pattern);
    this.#instances.set(pattern, samples);
    return samples;
  }

  /**
   * A rival that matches the pattern with an unused character for each star matches all its instances. So one
   * instance that no other rival matches is enough, and nearly always a single letter gives one.
   */
  #findInstances(pattern: string): Sample[] {
    const general = pattern.replaceAll('*', UNUSED);
    const unavoidable = this.rivals.entriesMatching(general);
    for (const character of ID_CHARACTERS) {
      const id = pattern.replaceAll('*', character);
      if (this.#isId(id) && this.rivals.entriesMatching(id).size === unavoidable.size)
        return [{ originator: id }];
    }
    const avoidable = this.rivals.entries.filter((entry) => !unavoidable.has(entry));
    const { texts, complete } = distinctInstances([pattern, ...avoidable]);
    const samples = texts.filter((text) => this.#isId(text)).map((originator) => ({ originator }));
    const assumption = `some ID of the form ${pattern} escapes the other patterns`;
    return complete ? samples : [...samples, { originator: general, assumption }];
  }

  #isId(text: string): boolean {
    return absoluteId(text, this.home) === text;
  }
}

/** The part of an ID after the CSE-ID starts with C, which a leading star either takes in or leaves to the rest. */
function wellFormed(pattern: string): string[] {
  const [, cse, rest] = /^(\/\/[^/]+\/[^/]+\/)\*(.*)$/.exec(pattern) ?? [];
  if (cse === undefined || rest === undefined) return [pattern];
  return [`${cse}C*${rest}`, ...(rest.startsWith('C') ? [cse + rest] : [])];
}

/** For each pattern that can still match, its index and what may be left of it. */
type State = readonly (readonly [pattern: number, rest: string])[];

/** Walks all the patterns at once, and gives the shortest text for each state in which the first one matches. */
function distinctInstances(patterns: readonly string[]): { texts: string[]; complete: boolean } {
  const texts: string[] = [];
  const states = new Map<string, { text: string; state: State }>([
    ['', { text: '', state: patterns.flatMap((rest, index) => restsOf(index, rest)) }],
  ]);
  for (const { text, state } of states.values()) {
    if (states.size > MAX_STATES) return { texts, complete: false };
    if (state.some(([index, rest]) => index === 0 && rest === '')) texts.push(text);
    if (text.length === MAX_ID_LENGTH) continue;
    const mayEndPart = text.length < 2 || !text.endsWith('/');
    const characters = text.lastIndexOf('/') > 1 ? ID_CHARACTERS : DOMAIN_CHARACTERS;
    for (const character of mayEndPart ? `${characters}/` : characters) {
      const next = advance(state, character);
      const key = `${character === '/'} ${next.join(' ')}`;
      if (next[0]?.[0] === 0 && !states.has(key)) states.set(key, { text: text + character, state: next });
    }
  }
  return { texts, complete: true };
}

function advance(state: State, character: string): State {
  const next = state.flatMap(([index, rest]) => {
    if (rest.startsWith('*')) return character === '/' ? [] : restsOf(index, rest);
    return rest.startsWith(character) ? restsOf(index, rest.slice(1)) : [];
  });
  return [...new Map(next.map((each) => [each.join(), each])).values()];
}

/** A star may match nothing. */
function restsOf(index: number, rest: string): State {
  return (rest.startsWith('*') ? [rest, rest.slice(1)] : [rest]).map((each) => [index, each]);
}
