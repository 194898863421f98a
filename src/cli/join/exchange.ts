// The gateway's side of a join.
import type { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'node:tls';
import * as v from 'valibot';
import { JOIN_PROTOCOL } from '../../protocol/binding.js';
import { codeOf, messageOf, OperatorError } from '../../protocol/errors.js';
import { type JoinString, pinOf } from '../../protocol/join-string.js';
import { type JoinAccepted, joinAnswerSchema, type JoinRequest } from '../../protocol/join.js';
import { urlOf } from '../../protocol/network.js';
import { backoffMs, RECONNECT } from '../../util/backoff.js';
import { readLine } from '../../util/read-line.js';

const ATTEMPTS = 4;
const TIMEOUT_MS = 30_000;
const MAX_ANSWER_BYTES = 32 << 10;
/** These say that the address is wrong, and not that the link is poor. */
const WRONG_ADDRESS = new Set<unknown>(['ENOTFOUND', 'ECONNREFUSED', 'ERR_SSL_WRONG_VERSION_NUMBER']);

export interface JoinOutcome extends JoinAccepted {
  /** The one that matched the pin. */
  readonly certificate: X509Certificate;
}

/** Tries again if the link fails, which is safe: the IN-CSE accepts a used token with the same secret. */
export async function askToJoin(target: JoinString, request: JoinRequest): Promise<JoinOutcome> {
  const url = urlOf('mqtts', target.host, target.port);
  for (let attempt = 1; ; attempt++) {
    try {
      return await exchange(target, url, request);
    } catch (error) {
      if (error instanceof OperatorError) throw error;
      if (attempt === ATTEMPTS || (request.dryRun && WRONG_ADDRESS.has(codeOf(error)))) {
        const advice = request.dryRun
          ? 'Check that the IN-CSE runs; if it has another address from here, give that with --via'
          : 'Run the same command again, which continues this join';
        throw new OperatorError(
          `no answer from ${url}: ${messageOf(error).trim() || String(codeOf(error))}. ${advice}`,
        );
      }
    }
    await sleep(backoffMs(attempt, RECONNECT));
  }
}

async function exchange(
  { host, port, pin }: JoinString,
  url: string,
  request: JoinRequest,
): Promise<JoinOutcome> {
  // The pin takes the place of the usual checks, so neither this machine's clock nor the certificate's names matter.
  const socket = connect({
    host,
    port,
    servername: isIP(host) ? undefined : host,
    ALPNProtocols: [JOIN_PROTOCOL],
    minVersion: 'TLSv1.2',
    rejectUnauthorized: false,
  });
  const timer = setTimeout(
    () => socket.destroy(new Error(`it was silent for ${TIMEOUT_MS / 1000} s`)),
    TIMEOUT_MS,
  );
  try {
    await once(socket, 'secureConnect');
    const certificate = socket.getPeerX509Certificate();
    if (!certificate || pinOf(certificate) !== pin)
      throw new OperatorError(
        `the server at ${url} does not have the key that the join string names, so nothing was sent to it. If the IN-CSE has a new key, make a new string there`,
      );
    if (socket.alpnProtocol !== JOIN_PROTOCOL)
      throw new OperatorError(
        `the server at ${url} takes no joins; it must be the mqtt.tlsPort of a Postern IN-CSE`,
      );
    socket.write(`${JSON.stringify(request)}\n`);
    const line = await readLine(socket, MAX_ANSWER_BYTES);
    const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), joinAnswerSchema), line);
    if (!parsed.success) throw new OperatorError(`the answer from ${url} is not one that this version knows`);
    const answer = parsed.output;
    if ('refused' in answer)
      throw new OperatorError(
        `the IN-CSE refused: ${answer.refused}. \`postern fleet add\` there makes a new string`,
      );
    if ('failed' in answer)
      throw new OperatorError(`the IN-CSE failed: ${answer.failed}. Run the same command again later`);
    return { ...answer, certificate };
  } finally {
    clearTimeout(timer);
    socket.destroy();
  }
}
