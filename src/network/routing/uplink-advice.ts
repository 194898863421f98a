// Names the setting that is most likely wrong when the uplink fails.
import { REMOVED_FROM_FLEET } from '../../protocol/binding.js';

const JOIN_AGAIN = '`postern init --join` with a new string enrols it again';
const ADVICE: readonly (readonly [RegExp, string])[] = [
  [/identifier rejected/i, `a Postern IN-CSE answers so if ${REMOVED_FROM_FLEET}; ${JOIN_AGAIN}`],
  [new RegExp(REMOVED_FROM_FLEET), JOIN_AGAIN],
  [
    /certificate (has expired|is not yet valid)/i,
    "check this machine's clock; `postern cert renew` on the IN-CSE renews its certificate",
  ],
  [
    /self.signed certificate|unable to (verify|get .*issuer)|certificate signature failure/i,
    'upstream.ca must hold the authority that signed the certificate of the IN-CSE',
  ],
  [
    /altnames/i,
    'the host in upstream.url must be a name in the certificate of the IN-CSE; `postern cert add-name` there adds one',
  ],
  [/wrong version number|packet length too long/i, 'check the scheme and the port in upstream.url'],
  [
    /not authorized|bad user ?name|\b410[67]\b/i,
    'check upstream.secret and upstream.identity, or upstream.cert',
  ],
  [
    /broker closed the connection|subscribing to|no (answer|response)|\b(4004|5103)\b/i,
    'check that upstream.id and upstream.name are the cse.id and cse.name of the IN-CSE',
  ],
];

export function withAdvice(cause: string): string {
  const advice = ADVICE.find(([symptom]) => symptom.test(cause))?.[1];
  return advice === undefined ? cause : `${cause}; ${advice}`;
}
