import { badRequest } from '../protocol/errors.js';
import type { ResourceTypeRegistry } from '../resources/type-registry.js';
import { readMaps } from '../util/validate.js';
import { quote } from '../util/value.js';
import type { Route } from './cse.js';

const ATTRIBUTE_CONDITIONS = ['atr', 'catr', 'patr'];

/**
 * Refuses a condition on an attribute that no type has. A mistyped query parameter arrives as one, and an empty
 * result would look like a true answer. It serves nothing itself.
 */
export function requireKnownCriteria(typeRegistry: ResourceTypeRegistry): Route {
  let known: Set<string> | undefined;
  return {
    route({ request: { criteria } }): undefined {
      if (!criteria) return;
      for (const { nm } of ATTRIBUTE_CONDITIONS.flatMap((tag) => readMaps(criteria, tag) ?? [])) {
        if (typeof nm === 'string' && !(known ??= typeRegistry.attributeNames()).has(nm))
          throw badRequest(`there is no filter criterion and no attribute ${quote(nm)}`);
      }
    },
  };
}
