// The dimensions that describe the sender and the state of the site: `acaf`, `acui`, `aclr` and `acec`.
import { asStrings, quote, type Value } from '../../util/value.js';
import { EvalCriteriaCondition, flatCriteria } from '../conditions/eval-criteria.js';
import { itemsOf, membersOf } from './clause.js';
import { type Dimension, judgedBy } from './dimension.js';
import type { Sample } from './example.js';

// A clause without the member needs one sample only: a request that lacks the value, which every such member refuses.
const ABSENT: readonly Sample[] = [{}];

export const AUTHENTICATION: Dimension = {
  ...judgedBy(({ acaf }) => acaf),
  samples: ({ terms }) => (terms.acaf ? [{ authenticated: true }] : ABSENT),
};

export const USER: Dimension = {
  ...judgedBy(({ acui }) => acui),
  *samples({ terms }, rivals) {
    if (!terms.acui) return yield* ABSENT;
    const patterns = asStrings(terms.acui.value);
    const fill = (filler: string, parts: number): Sample[] =>
      patterns.map((pattern) => ({
        user: pattern.includes('/', 2)
          ? pattern.replaceAll('*', filler)
          : pattern + `/${filler}`.repeat(parts),
      }));
    yield* fill('x', 1);
    // Only a star matches a letter that no rival has, and only a whole domain matches more parts than any has.
    const others = rivals.flatMap((rival) => asStrings(rival.terms.acui?.value));
    const used = others.join('');
    let letter = 0x4e00;
    while (used.includes(String.fromCodePoint(letter))) letter++;
    const parts = others.reduce((most, other) => Math.max(most, other.split('/').length - 2), 1);
    yield* fill(String.fromCodePoint(letter), parts);
  },
};

export const LOCATION: Dimension = {
  ...judgedBy(
    ({ aclr }) => aclr,
    (rival, wanted) => {
      const [outer = [], inner = []] = [rival, wanted].map(({ value }) => itemsOf(membersOf(value).accr));
      return outer[0] === inner[0] && outer[1] === inner[1] && Number(outer[2]) >= Number(inner[2]);
    },
  ),
  samples({ terms }) {
    if (!terms.aclr) return ABSENT;
    const { accc, accr } = membersOf(terms.aclr.value);
    if (!accr) return asStrings(accc).map((country) => ({ location: { country } }));
    const [latitude, longitude] = itemsOf(accr).map(Number);
    const location = { latitude, longitude };
    return [{ location }, { location, approximate: true, assumption: 'the circle reaches past the others' }];
  },
};

export const STATE: Dimension = {
  ...judgedBy(({ acec }) => acec),
  *samples(wanted, rivals) {
    const condition = wanted.terms.acec?.condition;
    if (!(condition instanceof EvalCriteriaCondition)) return yield* ABSENT;
    const { resource, attribute } = condition;
    const thresholds = [wanted, ...rivals]
      .flatMap(({ terms }) => (terms.acec ? [flatCriteria(terms.acec.value)] : []))
      .flatMap(({ sbjt, thld }) => (sbjt === attribute && thld !== undefined ? [thld] : []));
    const samples = valuesAround(thresholds).map((value) => ({
      state: { resource, attribute, value },
      assumption: `${attribute} of ${resource} is ${quote(value)}`,
    }));
    yield* samples;
    // Text compares as text with text, and as a number with a number, so these values may not be all that matter.
    if (thresholds.some((threshold) => typeof threshold === 'string'))
      yield* samples.map((sample) => ({ ...sample, approximate: true }));
  },
};

/** Each threshold, and a value on either side of it. */
function valuesAround(thresholds: readonly Value[]): Value[] {
  const numbers = thresholds.filter((each) => typeof each === 'number').sort((a, b) => a - b);
  const texts = thresholds.filter((each) => typeof each === 'string');
  const between = numbers.flatMap((number, index) => {
    const [below = number - 2 - Math.abs(number), above] = [numbers[index - 1], numbers[index + 1]];
    return [number, below / 2 + number / 2, ...(above === undefined ? [number + 1 + Math.abs(number)] : [])];
  });
  return [...new Set([...between, ...texts, ...texts.map((text) => `${text}x`), '', true, false])];
}
