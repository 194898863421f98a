// Policies and requests that all three engines can express. Half of the requests are near misses.

export interface BenchRequest {
  readonly from: string;
  readonly address: string;
  readonly permitted: boolean;
}

export interface PlainRule {
  /** An ID, a pattern, `all` or the group. */
  readonly who: string;
  readonly block?: string;
}

export interface Workload {
  readonly rules: readonly PlainRule[];
  readonly members: readonly string[];
  readonly requests: readonly BenchRequest[];
}

export interface Shape {
  readonly name: string;
  readonly rule: (n: number) => PlainRule;
  /** An originator that rule `n` names. */
  readonly from: (n: number, variant: number) => string;
  /** Casbin's quickest test of the originator for such rules. */
  readonly casbin: string;
  /** Whether there is a target for how much longer 10,000 may take than 10. */
  readonly growthIsBound?: boolean;
}

export const GROUP = 'grpFleet';
const REQUEST_COUNT = 20_000;

const subnet = (n: number): string => `10.${n >> 8}.${n & 255}`;
const block = (n: number): string => `${subnet(n)}.0/24`;

export const PREFIX_AND_BLOCK: Shape = {
  name: 'prefix and CIDR block',
  rule: (n) => ({ who: `Csite${n}-*`, block: block(n) }),
  from: (n, variant) => `Csite${n}-pump${variant}`,
  casbin: 'keyMatch(r.sub, p.sub)',
};

export const SHAPES: readonly Shape[] = [
  PREFIX_AND_BLOCK,
  {
    name: 'exact IDs',
    growthIsBound: true,
    rule: (n) => ({ who: `Cpump${n}` }),
    from: (n) => `Cpump${n}`,
    casbin: 'r.sub == p.sub',
  },
  { ...PREFIX_AND_BLOCK, name: 'prefixes', growthIsBound: true, rule: (n) => ({ who: `Csite${n}-*` }) },
  {
    name: 'members of one group',
    growthIsBound: true,
    rule: () => ({ who: GROUP }),
    from: (n) => `Cpump${n}`,
    casbin: 'g(r.sub, p.sub)',
  },
  {
    name: 'all, by CIDR block',
    growthIsBound: true,
    rule: (n) => ({ who: 'all', block: block(n) }),
    from: (n) => `Cpump${n}`,
    casbin: 'p.sub == "all"',
  },
  {
    name: 'suffixes (C*-n)',
    rule: (n) => ({ who: `C*-${n}` }),
    from: (n, variant) => `Cpump${variant}-${n}`,
    casbin: 'regexMatch(r.sub, p.sub)',
  },
  {
    name: 'infixes (*n*)',
    rule: (n) => ({ who: `*.${n}.*` }),
    from: (n, variant) => `Cpump.${n}.${variant}`,
    casbin: 'regexMatch(r.sub, p.sub)',
  },
];

export function workloadOf(shape: Shape, size: number): Workload {
  const numbers = Array.from({ length: size }, (_, n) => n);
  const { who, block: bound } = shape.rule(0);
  let seed = 1;
  const below = (limit: number): number => (seed = (seed * 48271) % 2147483647) % limit;
  const requests = Array.from({ length: REQUEST_COUNT }, (_, index): BenchRequest => {
    const n = below(size);
    const permitted = index % 2 === 0;
    const wrongAddress = !permitted && bound !== undefined && (who === 'all' || index % 4 === 1);
    const wrongName = !permitted && !wrongAddress;
    const from = shape.from(wrongName ? n + size : n, below(100));
    // Through a buffer, for the flat strings that come off the wire.
    const [flatFrom = '', address = ''] = [from, `${subnet(wrongAddress ? n + size : n)}.${below(256)}`].map(
      (text) => Buffer.from(text).toString(),
    );
    return { from: flatFrom, address, permitted };
  });
  if (who === GROUP) return { rules: [{ who }], members: numbers.map((n) => shape.from(n, 0)), requests };
  return { rules: numbers.map(shape.rule), members: [], requests };
}
