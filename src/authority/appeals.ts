// All that follows a local refusal, and on an IN-CSE the other end of it.
import type { Access, Caller } from '../authorization/access.js';
import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import type { Router } from '../cse/router.js';
import type { Courier } from '../delivery/courier.js';
import type { Fields } from '../protocol/value.js';
import { Chain } from './chain.js';
import { Consultations } from './consultations.js';
import { Distributed } from './distributed.js';
import { Dynamic } from './dynamic.js';
import { Fetcher } from './fetcher.js';
import { Desk } from './fleet/desk.js';
import { establishFleet } from './fleet/resources.js';
import { grantCommands, type GrantCommands } from './grant-commands.js';
import { GrantKeeper } from './grant-keeper.js';
import type { Step } from './hearing.js';
import { Messenger } from './messenger.js';
import { Servers } from './servers.js';
import { Examiner } from './tokens/examiner.js';

export type AppealStatus = {
  readonly grants: number;
  readonly copies: number;
  readonly waiting: number;
  /** Since the start. */
  readonly questions: Readonly<Consultations['counts']>;
};

export interface Appeals extends Feature {
  /** Resolves once an IN-CSE has its fleet policy. */
  readonly ready: Promise<void>;
  readonly commands: GrantCommands;
  status(): AppealStatus;
  /** Each step after a local refusal. It spends nothing, and stores no grant. `evidence` is as in a request. */
  explain(caller: Caller, access: Access, evidence: Fields): Promise<{ permitted: boolean; steps: Step[] }>;
}

const UPKEEP_MS = 500;
/** While there are grants, a power cut can lengthen them by this much, besides the time spent switched off. */
const CLOCK_LAG_MS = 60_000;

export function createAppeals(core: Core, router: Router, courier: Courier): Appeals {
  const { authorizer, clock, settings } = core;
  const servers = new Servers(core, router, courier);
  const consultations = new Consultations(settings.authorization, clock);
  const messenger = new Messenger(servers, consultations);
  const fetcher = new Fetcher(core, servers, consultations);
  const examiner = new Examiner(core);
  const keeper = new GrantKeeper(core);
  const dynamic = new Dynamic(core, messenger, examiner, keeper);
  const distributed = new Distributed(core, messenger, examiner);
  const chain = new Chain(core, { servers, consultations, examiner, dynamic, distributed });

  core.cse.appeal = (call, refusal, retry) => chain.appeal(call, refusal, retry);
  if (!servers.none) authorizer.copies.lookUp = (address) => fetcher.lookUp(address);
  router.onLinkUp(() => fetcher.linkUp());
  const isAuthority = settings.cse.role === 'in';
  if (isAuthority) {
    const desk = new Desk(core, examiner);
    core.cse.addRoute((call, target) => desk.serve(call, target));
  }

  let timer: NodeJS.Timeout | undefined;
  const upkeep = (): void => {
    fetcher.refresh();
    // The store reports its own failure.
    if (!authorizer.grants.isEmpty) clock.remember(clock.now() - CLOCK_LAG_MS).catch(() => undefined);
  };
  return {
    ready: isAuthority ? establishFleet(core) : Promise.resolve(),
    commands: grantCommands(core, keeper, router),
    status: () => ({
      grants: authorizer.grants.all().length,
      copies: fetcher.count,
      waiting: consultations.waiting,
      questions: { ...consultations.counts },
    }),
    explain: (caller, access, evidence) => chain.explain(caller, access, evidence),
    start() {
      timer = setInterval(upkeep, UPKEEP_MS).unref();
    },
    async close() {
      clearInterval(timer);
      await authorizer.grants.ended;
    },
  };
}
