/** Who a request is from, once its From has been checked against the transport. */
export interface Originator {
  /** As sent, or filled in from the authenticated identity. Empty if there is none. */
  readonly from: string;
  /** The absolute ID. Undefined if From is missing, malformed, or the `C` or `S` that asks for an ID. */
  readonly id: string | undefined;
  /** Whether the transport authenticated this exact ID. */
  readonly authenticated: boolean;
  readonly admin: boolean;
  /** The absolute ID of the CSE that passed the request on. */
  readonly relayedBy?: string;
  /** The generation of its credential when the request arrived. */
  readonly generation?: string;
}

/** The name under which its share of a cap is counted. */
export function accountOf({ id, from }: { readonly id?: string; readonly from: string }): string {
  return id ?? from;
}
