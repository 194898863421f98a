import type { Inquiry } from '../inquiry.js';

/** One compiled member of a rule or a context. It both decides and explains, so the two cannot drift apart. */
export interface Condition {
  /** Its short name. */
  readonly member: string;
  /** False for whatever cannot be evaluated. */
  holds(inquiry: Inquiry): boolean;
  /** What it asks, as a clause: `the address is in 192.0.2.0/24`. */
  wanted(): string;
  /** What the request has, as a clause: `the address is 198.51.100.7`. */
  actual(inquiry: Inquiry): string;
  /** Why no request to come can meet it, if that is so. */
  flaw?(outlook: Outlook): string | undefined;
}

export interface Outlook {
  readonly now: number;
  /** Whether Create is the rule's only operation. */
  readonly onlyCreates: boolean;
}
