// The settings of tokens, roles and the servers that may be consulted.
import * as v from 'valibot';
import {
  about,
  listOf,
  matching,
  oneOf,
  path,
  withDefault,
  section,
  optionalSetting,
  whole,
} from './setting-types.js';

/** Signatures only, and never `none`. */
export const TOKEN_ALGORITHMS = [
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
  'RS256',
  'PS256',
  'HS256',
  'HS384',
  'HS512',
] as const;

const DAY = 86400;
const name = matching(/^[^\s@*\p{C}]+$/u, 'a name without spaces, @ or *');
const server = matching(
  /^([a-z]+:\/\/[^\s@]+|[\w/][\w.~/-]*)$/,
  'a CSE-ID, a resource address or a URL with no login in it',
);

const issuer = section({
  id: about(name, 'Its AE-ID, its CSE-ID, or whatever its tokens have in iss.'),
  key: optionalSetting(path, 'Its public key (PEM), or its secret for an HS algorithm.'),
  algorithms: withDefault(listOf(oneOf(...TOKEN_ALGORITHMS)), ['ES256'], 'What it signs with.'),
  roleDomains: withDefault(listOf(name), [], 'What may follow the @ in its roles, besides its own id.'),
  url: optionalSetting(server, 'Where an originator gets a token from it.'),
});

export const authorizationEntries = {
  authorization: about(
    v.optional(
      section({
        issuers: about(
          v.optional(listOf(issuer), []),
          'Whose tokens and roles count: each has an id, and may have a key, algorithms, roleDomains and a url.',
        ),
        servers: optionalSetting(
          listOf(server),
          'The CSE-IDs, addresses and URLs that may be consulted or fetched from. Without it, the upstream.',
          ['/in-1'],
        ),
        defaultServer: optionalSetting(
          server,
          "Whom to consult where no daci applies. Without it, the upstream's CSEBase.",
          '/in-1/cloud/authority',
        ),
        timeout: withDefault(whole(1, 60), 3, 'Seconds to wait for a server.'),
        refusalLifetime: withDefault(
          whole(0, 3600),
          5,
          "Seconds for which a server's refusal is not asked about again.",
        ),
        questionsPerSecond: withDefault(
          whole(1),
          50,
          'Questions to servers; one originator may cause half of them.',
        ),
        waitingRequests: withDefault(whole(1), 128, 'Requests that may wait for a server at once.'),
        maxGrantLifetime: withDefault(
          whole(1, 366 * DAY),
          DAY,
          'The most seconds that a grant holds, whatever its server says.',
        ),
        maxGrants: withDefault(
          whole(0),
          1000,
          'Grants that are kept. A further one serves one request only.',
        ),
        copyLifetime: withDefault(
          whole(1, 7 * DAY),
          300,
          'Seconds for which a policy or group from another CSE is used.',
        ),
      }),
      {},
    ),
    'What is tried when the local rules refuse.',
  ),
};
