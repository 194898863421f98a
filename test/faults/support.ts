// FAULTS=long asks for the long forms, and FUZZ_SEED for another sequence of faults.
import { postern } from '../support/cli.js';
import { ResourceType, ResultContent } from '../support/names.js';

export const LONG = process.env.FAULTS === 'long';
export const timeout = LONG ? 3_600_000 : 300_000;

/** `postern store check`, with `code` for its exit code. */
export async function storeCheck({ config }) {
  const { code, stdout, stderr } = await postern(['store', 'check', '--json', '--config', config]);
  return { code, stderr, ...(stdout && JSON.parse(stdout)) };
}

export async function healthOf(gateway) {
  const response = await fetch(new URL('/_/health', gateway.url('http')));
  return { http: response.status, ...(await response.json()) };
}

/** The contents of a container's instances, oldest first. */
export async function contentsOf(reader, container) {
  const contents = [];
  for (let ofst = 1; ofst;) {
    const { body, cnot } = await reader.retrieve(container, {
      rcn: ResultContent.children,
      fc: { ty: [ResourceType.contentInstance], ofst },
    });
    for (const { con } of body['m2m:cin'] ?? []) contents.push(con);
    ofst = cnot;
  }
  return contents;
}

/** From 1 to `last`. */
export function upTo(last) {
  return Array.from({ length: last }, (_, index) => index + 1);
}

/** What is left of the limit in a policy's last rule. */
export async function limitLeft(reader, policy) {
  return (await reader.retrieve(policy)).body.pv.acr.at(-1).acco[0].acl;
}
