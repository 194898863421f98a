// Assigned Token Identifiers as CoAP and HTTP write them: `local ID:token ID`, joined by `+`.
import { isFields, asString, type Value } from '../src/util/value.js';

export function readAssignments(pairs: readonly string[]): Value {
  return {
    ltia: pairs.map((pair) => {
      const [lti, ...tokenId] = pair.split(':');
      return { lti, tkid: tokenId.join(':') };
    }),
  };
}

/** Empty if there are none. */
export function writeAssignments(value: Value): string {
  return [isFields(value) ? value.ltia : undefined]
    .flat()
    .flatMap((pair) => (isFields(pair) ? [`${asString(pair.lti) ?? ''}:${asString(pair.tkid) ?? ''}`] : []))
    .join('+');
}
