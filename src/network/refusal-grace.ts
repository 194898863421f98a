// After an IN-CSE was wiped or restored, its applications need time to register and to grant access again.
import type { Core } from '../cse/core.js';
import { Status } from '../protocol/status.js';
import { ResourceType } from '../protocol/resource-types.js';
import { isRegistrarRecord } from '../resources/types/remote-cse.js';
import { BoundedCache } from '../util/bounded-cache.js';
import type { CseRouter, LinkListener } from './routing/cse-router.js';

const GRACE_MS = 10 * 60_000;
const REMEMBERED_RECIPIENTS = 1024;
/** What a CSE answers while a receiver, or the right to reach it, is not there yet. */
const NOT_SET_UP = new Set<number>([
  Status.notFound,
  Status.noPrivilege,
  Status.subscriptionCreatorHasNoPrivilege,
  Status.receiverHasNoPrivilege,
]);

export function meansNotSetUp(status: number): boolean {
  return NOT_SET_UP.has(status);
}

/** Tells which refusals by another CSE are worth waiting out. */
export class RefusalGrace {
  #registeredAnew = -Infinity;
  /** When each was last found missing. */
  readonly #missing = new BoundedCache<string, number>(REMEMBERED_RECIPIENTS);

  #wasRegistered: boolean;

  constructor(
    private readonly core: Pick<Core, 'clock' | 'tree' | 'settings'>,
    private readonly router: Pick<CseRouter, 'status'>,
  ) {
    const { settings, tree } = core;
    this.#wasRegistered =
      !!settings.upstream && [...tree.children(tree.base, ResourceType.remoteCse)].some(isRegistrarRecord);
  }

  readonly onLink: LinkListener = (link) => {
    if (link === 'registered' && this.#wasRegistered) this.#registeredAnew = this.core.clock.runningTime();
    this.#wasRegistered ||= link !== 'registree';
  };

  /** An originator's writes share a queue, so a wrong address may hold them up only just after a wipe. */
  coversWrite(status: number): boolean {
    const link = this.router.status();
    // Requests already go while a registration is being completed, before it is known to be a new one.
    const isRegistering = link.configured && (link.state === 'connecting' || link.state === 'down');
    return meansNotSetUp(status) && (isRegistering || this.#isRecent(this.#registeredAnew));
  }

  /** A recipient has a queue of its own, so its notifications wait for as long as it is missing. */
  coversNotification(recipient: string, status: number): boolean {
    if (status === Status.notFound) this.#missing.set(recipient, this.core.clock.runningTime());
    return (
      this.coversWrite(status) || (meansNotSetUp(status) && this.#isRecent(this.#missing.get(recipient)))
    );
  }

  #isRecent(time = -Infinity): boolean {
    return this.core.clock.runningTime() - time < GRACE_MS;
  }
}
