import { asStrings, type Fields } from '../util/value.js';

/** Permitted writes at and below a resource with this label are audited. */
export const AUDIT_LABEL = 'postern:audit';

export function hasAuditLabel({ lbl }: Readonly<Fields>): boolean {
  return lbl !== undefined && asStrings(lbl).includes(AUDIT_LABEL);
}
