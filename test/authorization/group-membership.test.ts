import { GroupMembership } from '../../src/authorization/group-membership.js';
import { UNUSABLE } from '../../src/authorization/remote-policy-lookup.js';
import { ResourceType } from '../support/names.js';
import t from '../support/tap.js';

const home = { spId: '//example.org', id: '/in-1', name: 'cloud' };
const LISTS = {
  AEs: Array.from({ length: 2000 }, (_, index) => `Cpump${index}`),
  gateways: Array.from({ length: 2000 }, (_, index) => `csr${index}`),
  'long addresses of groups': Array.from(
    { length: 40 },
    (_, index) => `grp1/fopt/${index}${'x'.repeat(4000)}`,
  ),
};

for (const [kind, members] of Object.entries(LISTS)) {
  t.test(`earlier lists of ${kind} do not stay in memory`, async (t) => {
    let [revision, reads] = [0, 0];
    const attributes = {
      get mid() {
        reads++;
        return ['Cmember', ...members];
      },
    };
    const find = (address) =>
      address === 'grp0' ? { type: ResourceType.group, revision, attributes } : undefined;
    const membership = new GroupMembership(
      { home, find },
      { counts: () => true },
      { lookUp: () => UNUSABLE },
    );
    const readsAt = (wanted) => {
      [revision, reads] = [wanted, 0];
      const isMember = membership.includes('//example.org/in-1/Cmember', 'grp0');
      return isMember && reads;
    };
    for (let update = 1; update <= 40; update++) readsAt(update);
    t.equal(readsAt(40), 0, 'the latest is cached');
    t.equal(readsAt(1), 1, 'the first has been evicted');
  });
}
