// The Notify with which an IN-CSE has a gateway send its status at once. The answer to that tells it of any news.
import type { Core } from '../../cse/core.js';
import type { Route } from '../../cse/cse.js';
import { absoluteId, type CseIdentity, spRelativeId } from '../../protocol/identifiers.js';
import { Operation, type RequestPrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import { isFields } from '../../util/value.js';

export const PROMPT = 'pst:report';

/** `gateway` is an absolute CSE-ID. */
export function promptFor(gateway: string, home: CseIdentity): RequestPrimitive {
  return { op: Operation.notify, to: `${spRelativeId(gateway, home)}/-`, pc: { [PROMPT]: {} } };
}

/** A prompt carries nothing, so a forged one costs one report and no more. */
export function promptRoute(
  { settings, home }: Pick<Core, 'settings' | 'home'>,
  onPrompt: () => void,
): Route {
  const upstream = settings.upstream && absoluteId(settings.upstream.id, home);
  return {
    route({ request: { operation, content }, caller: { originator } }) {
      if (operation !== 'notify' || !isFields(content) || content[PROMPT] === undefined) return undefined;
      if (upstream === undefined || originator.id !== upstream) return undefined;
      onPrompt();
      return { rsc: Status.ok };
    },
  };
}
