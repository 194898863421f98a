import { truncateSync } from 'node:fs';
import { execFile } from 'node:child_process';
import { fileWith } from '../admin/support.js';
import { postern } from '../support/cli.js';
import { COMMAND } from '../support/gateway.js';
import t from '../support/tap.js';

t.setTimeout(240_000);
const POLICIES = `policies:
  - name: door
    attachTo: gateway/site/door
    selfRules: [{ originators: Cwarden, operations: update }]
    rules:
      - { originators: grpStaff, operations: retrieve, authenticated: 'true', when: { limit: '1500' } }
  - name: 7
    attachTo: gateway/*
    rules: [{ originators: Cdash, operations: retrieve, children: ['3', contentInstance] }]
`;
const ask = (from, target, more = '') =>
  `request: {from: ${from}, operation: retrieve, authenticated: 'true', target: {${target}}}${more}`;
const casesOf = (...cases) =>
  `groups: {grpStaff: [Cann]}\ncases:\n${cases.map((each) => `  - {name: x, ${each}}\n`).join('')}`;
const decisions = async (...files) =>
  JSON.parse((await postern(['policy', 'test', ...files, '--json'])).stdout).map(({ decision }) => decision);

t.test('policy test decides by the policies that govern the target, or by rules in words', async (t) => {
  const cases = casesOf(
    ask('Cann', 'path: gateway/site/door'),
    ask('Cann', "path: gateway/site/door/la, ty: '4'"),
    ask('Cann', 'path: gateway/site'),
    ask('Cdash', 'path: gateway/site/door'),
    ask('Cdash', 'path: gateway/site, ty: 2'),
    ask('Cdash', 'path: gateway/door'),
    'request: {from: Cwarden, operation: update, target: {path: gateway/door}}',
    'request: {from: Cwarden, operation: update, attributes: [acpi], target: {path: gateway/site/door}}',
    ask('Cann', '', ', policy: door'),
    ask('Cbob', '', ', rules: [{originators: Cbob, operations: all}]'),
    ask('Cbob', '', ', rules: [{originators: Cbob, operations: read}], expect: invalid'),
  );
  const expected = 'permit permit deny permit deny deny permit permit permit permit invalid'.split(' ');
  const [policyFile, caseFile] = [fileWith(POLICIES), fileWith(cases)];
  t.strictSame(await decisions(caseFile, policyFile), expected);
  t.strictSame(await decisions(policyFile, caseFile), expected);
  t.strictSame(await decisions(fileWith(POLICIES + cases)), expected);
  t.strictSame(await decisions(fileWith(`policies: ${policyFile}\n${cases}`)), expected);
  t.match(await postern(['policy', 'test', policyFile]), { code: 0, stderr: /^$/ });
  t.match(await postern(['policy', 'test', fileWith(cases.replace('grpStaff', 'grpOther')), policyFile]), {
    stderr: /file:6: in the cases, there is no group "grpStaff"/,
  });
  const misspelt = casesOf(ask('Cann', '', ', rules: [{originators: grpStaf, operations: all}]'));
  t.match(
    (await postern(['policy', 'test', fileWith(misspelt)])).stderr,
    /file:3: there is no group "grpStaf"/,
  );
  for (const [wrong, stderr] of [
    [ask('Cann', ''), /file:3: case 1, policy: is required/],
    [ask('Cann', '', ', policy: dor'), /policy: must be the name/],
    [ask('Cann', '', ', policy: door, acr: []'), /policy: cannot stand beside acr/],
  ])
    t.match(await postern(['policy', 'test', fileWith(casesOf(wrong)), policyFile]), { code: 2, stderr });
});

t.test('policy diff exits 1 for a gain, 0 for a loss, and 2 for a faulty file', async (t) => {
  const diff = (text) => postern(['policy', 'diff', fileWith(POLICIES), fileWith(text)]);
  t.match(await diff(POLICIES.replace("'1500'", '1500')), {
    code: 0,
    stdout: 'No request is decided differently.\n',
  });
  t.match(await diff(POLICIES.replace('1500', '1501')), { code: 1, stdout: /possibly: .*limits/ });
  t.match(await diff(POLICIES.replace('gateway/*', 'gateway/site/*')), {
    code: 0,
    stdout: /Nothing is newly permitted/,
  });
  t.match(await diff(POLICIES.replace("'1500'", "'1,500'")), {
    code: 2,
    stderr: /file:6: .*limit: must be a whole number/,
  });
  t.match(await diff(POLICIES.replace('name: 7', 'name: door')), { code: 2, stderr: /file:7: .*twice/ });
  t.match(await diff(POLICIES.replace('gateway/*', 'gateway/s*')), { code: 2, stderr: /file:8: .*attachTo/ });
});

t.test('a file that is too large is refused before it can exhaust the heap', async (t) => {
  const inSmallHeap = (file) =>
    new Promise((resolve) =>
      execFile(
        process.execPath,
        ['--max-old-space-size=64', COMMAND, 'policy', 'test', file],
        (error, _, stderr) => resolve({ code: error?.code, stderr }),
      ),
    );
  const rule = '{originators: C, operations: all}';
  const huge = fileWith('');
  truncateSync(huge, 100 << 20);
  t.match(await inSmallHeap(huge), {
    code: 2,
    stderr: /too large: the limit is 2\.0 MB with a heap of 64 MB/,
  });
  t.match(await inSmallHeap(fileWith(`policies:\n- name: p\n  rules:\n${`  - ${rule}\n`.repeat(30_000)}`)), {
    code: 2,
    stderr: /too large: the limit is 41000 lines, keys and items/,
  });
  const rules = Array.from({ length: 100_000 }, () => ({ originators: 'C', operations: 'all' }));
  const many = fileWith(JSON.stringify({ policies: [{ name: 'p', rules }] }));
  t.match(await postern(['policy', 'test', many]), {
    code: 2,
    stderr: /100000 rules are over the limit of 10000/,
  });
});
