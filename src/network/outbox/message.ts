import { RequestError } from '../../protocol/errors.js';
import { causeOf, type RequestPrimitive, type ResponsePrimitive } from '../../protocol/primitive.js';
import { isSuccess, Status } from '../../protocol/status.js';
import type { Fields } from '../../util/value.js';

/** Messages of one kind for one target leave in order, and wait for no others. All three texts are stored. */
export interface QueueKey {
  /** Names the delivery handler. */
  readonly kind: string;
  readonly target: string;
  /** Messages with this text have a queue of their own, apart from the target's others. */
  readonly channel?: string;
}

/** The originators that a message counts against when the outbox is full. Both are stored. */
export interface Account {
  /** Who has it sent: a subscriber, or the originator of a write. */
  readonly sender: string;
  /** Whose resource it is about. */
  readonly source: string;
}

export interface OutboxMessage {
  /** One without `rqi` is given one, which every attempt then uses. */
  readonly request: RequestPrimitive;
  readonly account?: Account;
  /** For the delivery handler alone. */
  readonly note?: Fields;
  /** Replaces the waiting message, if any, that has the same `series` in the same queue. */
  readonly series?: string;
  /** With `series`: a newer message replaces this one only after an attempt has failed. */
  readonly patient?: boolean;
}

/** m2m:stdEventCats. */
export const EventCategory = { immediate: 2, bestEffort: 3, latest: 4 } as const;

/** `refused`: the receiver will never take it. `withdrawn`: it may no longer be sent. */
export type DeliveryResult = 'delivered' | 'refused' | 'withdrawn' | 'expired';

/** One attempt at a message. Only a handler that can keep several in order needs it. */
export interface DeliveryAttempt {
  /** The same for every attempt at this message. */
  readonly id: string;
  readonly queue: string;
  /** Queues of one tenant share its turns. */
  readonly tenant: string;
  /** The message before it, if that is still in flight. This one must not arrive unless that has. */
  readonly after?: { readonly id: string; readonly done: Promise<void> };
  /** Lets the next message start before this one is answered. */
  proceed(): void;
}

/** A rejection for a message that may not be sent yet. Its receiver does not count as failing. */
export class Postponed extends Error {
  constructor(
    cause: string,
    readonly delayMs = Infinity,
  ) {
    super(cause);
  }
}

/** Makes one attempt. A rejection means "try again later". */
export type DeliveryHandler = (
  target: string,
  message: OutboxMessage,
  attempt: DeliveryAttempt,
) => Promise<DeliveryResult>;

/** 4xxx statuses that are worth a retry: a login may be corrected, and a time-out may not recur. */
const RETRYABLE = new Set<number>([
  Status.requestTimeout,
  Status.notAuthenticated,
  Status.securityAssociationRequired,
]);
const PERMANENT = new Set<number>([
  Status.notImplemented,
  Status.receiverHasNoPrivilege,
  Status.alreadyExists,
  Status.notSubscribable,
  Status.verificationFailed,
  Status.subscriptionHostHasNoPrivilege,
  Status.nonBlockingNotSupported,
  Status.notAcceptable,
]);

/** Whether the same request would fail in the same way later. */
export function isFinal(status: number): boolean {
  return status < Status.internalError ? !RETRYABLE.has(status) : PERMANENT.has(status);
}

/** Turns the outcome of an attempt into a result. It rejects if a retry could succeed, or the refusal `mayPass`. */
export async function verdictOf(
  attempt: Promise<ResponsePrimitive>,
  mayPass: (status: number) => boolean,
): Promise<DeliveryResult> {
  try {
    const response = await attempt;
    if (isSuccess(response.rsc)) return 'delivered';
    throw new RequestError(response.rsc, causeOf(response) ?? `the receiver answered ${response.rsc}`);
  } catch (error) {
    if (error instanceof RequestError && isFinal(error.status) && !mayPass(error.status)) return 'refused';
    throw error;
  }
}
