// The IN-CSE's side of a join.
import * as v from 'valibot';
import type { GatewayEntry } from '../../authentication/credentials.js';
import { digestOfSecret } from '../../authentication/enrolments.js';
import { LoginThrottle } from '../../authentication/login-throttle.js';
import type { RefusedConnection } from '../../protocol/binding.js';
import { messageOf, OperatorError } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { type JoinAnswer, type JoinRequest, joinRequestSchema } from '../../protocol/join.js';
import type { AdminContext } from '../context.js';
import { serverAuthorityOf } from './server-authority.js';

/** Also the answer for an ID that was never added, so that nobody can find out which were. */
const UNKNOWN =
  'this join string is not known there: a newer one has replaced it, or the gateway was removed';

const CLOCK_TOLERANCE_MS = 60_000;

class Refusal extends OperatorError {}

export class JoinHandler {
  readonly #throttle = new LoginThrottle();
  /** Joins take turns here, since the lock on the credentials is polled. */
  #last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly context: Pick<AdminContext, 'core' | 'audit' | 'certificates'>,
    private readonly onRefused: (refusal: RefusedConnection) => void,
  ) {}

  /** Never rejects. Only refusals are delayed, so a guesser does not hold up a neighbour. */
  async answer(line: string, address: string | undefined): Promise<JoinAnswer> {
    const { home, logger, clock, authentication } = this.context.core;
    const { credentials } = authentication;
    const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), joinRequestSchema), line);
    const id = (parsed.success && absoluteId(parsed.output.id, home)) || '';
    try {
      if (!parsed.success) throw new Refusal('the request to join is malformed');
      const request = parsed.output;
      const entry = credentials.gatewayEntry(id);
      const isNew = this.#afterJoin(id, entry, request) !== entry;
      const ca = serverAuthorityOf(this.context.certificates);
      if (isNew && !request.dryRun) await this.#join(id, request, address);
      return { upstream: home, ca, time: clock.now() };
    } catch (error) {
      if (!(error instanceof Refusal)) {
        logger.error({ identity: id, cause: messageOf(error) }, 'a gateway could not join');
        return { failed: 'it cannot take a gateway now, and its log says why' };
      }
      // A string that was refused as expired must stay so after a power cut that sets the clock back.
      const expires = Date.parse(credentials.enrolments.get(id)?.invitation?.expires ?? '');
      if (expires <= clock.now()) await clock.persistIfAfter(expires).catch(() => undefined);
      const name = parsed.success && credentials.enrolments.has(id) ? parsed.output.id : '';
      this.onRefused({ via: 'mqtt', address, name, cause: `cannot join: ${error.message}` });
      await this.#throttle.wait(this.#throttle.count(address ?? ''));
      return { refused: error.message };
    }
  }

  /** Decides again under the lock, where the token is spent and the secret stored in one step. */
  async #join(id: string, request: JoinRequest, address: string | undefined): Promise<void> {
    const { core, audit } = this.context;
    let isNew = false;
    const saved = this.#last.then(() =>
      core.authentication.credentials.changeGateway(id, (entry) => {
        const next = this.#afterJoin(id, entry, request);
        isNew = next !== entry;
        return next;
      }),
    );
    this.#last = saved.catch(() => undefined);
    await saved;
    if (isNew)
      await audit.note('credential', 'fleet join', request.id, { from: request.id, via: 'mqtt', address });
  }

  /** Throws a `Refusal`, or returns `entry` itself if the request repeats one that succeeded. */
  #afterJoin(id: string, entry: GatewayEntry, { id: identity, token, secret }: JoinRequest): GatewayEntry {
    const { clock, authentication } = this.context.core;
    const { credential, enrolment } = entry;
    const invitation = enrolment?.invitation;
    if (invitation?.digest !== digestOfSecret(token)) throw new Refusal(UNKNOWN);
    if (authentication.credentials.blockList.blocks(id)) throw new Refusal(`${identity} is blocked there`);
    const held = credential && digestOfSecret(credential.secret);
    if (invitation.used !== undefined) {
      if (held === digestOfSecret(secret)) return entry;
      throw new Refusal(`this join string was used at ${invitation.used}, and works only once`);
    }
    if (clock.now() >= Date.parse(invitation.expires))
      throw new Refusal(`this join string expired at ${invitation.expires}`);
    // One that was made while the clock was ahead would otherwise work for that much longer.
    if (clock.now() < Date.parse(invitation.issued) - CLOCK_TOLERANCE_MS)
      throw new Refusal(
        `this join string was made at ${invitation.issued}, and the clock there has since gone back`,
      );
    if (credential && !invitation.replace)
      throw new Refusal(`${identity} was given a credential after this join string was made`);
    const now = new Date(clock.now()).toISOString();
    return {
      credential: { ...credential, identity, secret, issued: now },
      enrolment: { invitation: { ...invitation, used: now }, formerSecret: held ?? enrolment?.formerSecret },
    };
  }
}
