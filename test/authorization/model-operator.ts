// What an operator does to credentials, blocks and tokens, on a gateway and in its model alike.
import { ALL } from '../support/names.js';
import { PEOPLE } from './model-moves.js';

const YEAR = 365 * 86_400;

export function modelOperator(model, { pick, chance }, control, issuer) {
  const [secrets, tokens] = [{}, {}];
  const suspend = (id, keep) => keep || (model.generations[id] = (model.generations[id] ?? 0) + 1);

  async function changeCredential(id, keepSubscriptions) {
    const action = secrets[id] ? pick(['rotate', 'remove']) : 'add';
    const result = await control(`credential.${action}`, { id, keepSubscriptions });
    secrets[id] = result.secret && result;
    suspend(id, keepSubscriptions);
  }

  async function blockOrUnblock(id, keepSubscriptions) {
    const [blocked] = model.blocked;
    if (blocked === undefined) return control('device.block', { id }).then(() => model.blocked.add(id));
    await control('device.unblock', { id: blocked, keepSubscriptions });
    model.blocked.delete(blocked);
    return suspend(blocked, keepSubscriptions);
  }

  async function revokeOrReinstate(id) {
    const token = await tokenOf(id);
    await control(token.valid ? 'token.revoke' : 'token.reinstate', { id: `token-of-${id}` });
    token.valid = !token.valid;
  }

  /** A token for every operation on everything below the CSEBase. */
  async function tokenOf(id) {
    const permission = { ris: ['gateway/*'], pv: { acr: [{ acor: [id], acop: ALL }] } };
    const claims = { jti: `token-of-${id}`, azp: id, exp: Math.floor(Date.now() / 1000) + YEAR };
    return (tokens[id] ??= { text: await issuer.sign([permission], claims), valid: true });
  }

  const act = () =>
    pick([changeCredential, changeCredential, blockOrUnblock, blockOrUnblock, revokeOrReinstate])(
      pick(PEOPLE),
      chance(0.3),
    );
  return { secrets, tokenOf, act };
}
