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
  id: about(name, "The issuer's AE-ID or CSE-ID, or the iss claim of its tokens."),
  key: optionalSetting(path, 'Its public key (PEM), or its secret for an HS algorithm.'),
  algorithms: withDefault(
    listOf(oneOf(...TOKEN_ALGORITHMS)),
    ['ES256'],
    'The algorithms that its tokens may be signed with.',
  ),
  roleDomains: withDefault(
    listOf(name),
    [],
    'The domains that may follow the @ in its roles, besides its own id.',
  ),
  url: optionalSetting(server, 'Where an originator gets a token from it.'),
});

export const authorizationEntries = {
  authorization: about(
    v.optional(
      section({
        issuers: about(
          v.optional(listOf(issuer), []),
          'The trusted issuers of tokens and roles. Each has an id, and may have a key, algorithms, roleDomains and a url.',
        ),
        servers: optionalSetting(
          listOf(server),
          'The CSE-IDs, addresses and URLs that the gateway may ask for decisions, policies and groups. Without it, only the upstream.',
          ['/in-1'],
        ),
        defaultServer: optionalSetting(
          server,
          "The server to ask about a resource that names none in daci. Without it, the upstream's CSEBase.",
          '/in-1/cloud/authority',
        ),
        timeout: withDefault(whole(1, 60), 3, 'Seconds to wait for a server.'),
        refusalLifetime: withDefault(
          whole(0, 3600),
          5,
          "Seconds to remember a server's refusal before asking again.",
        ),
        questionsPerSecond: withDefault(
          whole(1),
          50,
          'The most questions a second to servers. One originator may use half.',
        ),
        waitingRequests: withDefault(whole(1), 128, 'The most requests that may wait for a server at once.'),
        maxGrantLifetime: withDefault(
          whole(1, 366 * DAY),
          DAY,
          'The longest life of a grant (a stored permission from a server), in seconds.',
        ),
        maxGrants: withDefault(
          whole(0),
          1000,
          "The most grants to store. Beyond this, a server's permission covers one request only.",
        ),
        copyLifetime: withDefault(
          whole(1, 7 * DAY),
          300,
          'Seconds to use a copy of a policy or group from another CSE.',
        ),
      }),
      {},
    ),
    'Tokens, roles and servers that can permit a request after the local rules refuse it.',
  ),
};
