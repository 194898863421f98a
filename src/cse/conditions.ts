import { RequestError } from '../protocol/errors.js';
import { readMaps } from '../protocol/members.js';
import { Status } from '../protocol/status.js';
import { textOf } from '../protocol/value.js';
import { requireKnown } from '../resources/catalog.js';
import { compileFilter } from '../resources/filter.js';
import type { Call } from './call.js';
import type { Admission, Gate } from './gate.js';
import { Viewer } from './viewer.js';

/** Filter criteria on a request that lists nothing are conditions on its target (TS-0004 clause 7.3.3.17). */
export function requireConditions(gate: Gate, { request, caller }: Call, admission: Admission): void {
  if (!request.criteria) return;
  const { resource } = admission.target;
  // A mistyped query parameter arrives as a condition on an attribute of that name.
  const names = (readMaps(request.criteria, 'atr') ?? []).flatMap(({ nm }) => textOf(nm) ?? []);
  requireKnown(gate.repository.catalog.of(resource), names);
  const viewer = new Viewer(gate, caller, admission, 'retrieve');
  if (compileFilter(request.criteria).matches(viewer.viewOf(resource, viewer.attributesOf(resource) ?? {})))
    return;
  throw new RequestError(Status.notFound, 'the resource does not match the filter criteria');
}
