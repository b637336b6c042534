import { expect, test } from 'vitest';
import { describeUnmet, unmetDependencies, unmetKubeVersion } from '../../../src/resolve/dependencies.ts';

const api = (kind) => ({ group: 'example.test', version: 'v1', kind });
const properties = [
  { type: 'olm.package', value: { packageName: 'db', version: '1.5.0-rc.1' } },
  { type: 'tier', value: { level: 3, tags: ['a', 'b'], text: `${'a'.repeat(60)}!` } },
];
const world = {
  installed: [{ packageName: 'db', version: '1.5.0-rc.1', properties }],
  serves: (_group, _version, kind) => kind === 'Served',
  shipped: [api('Own')],
};
const constraint = (value) => ({ type: 'olm.constraint', value });
const needsPackage = (packageName, versionRange) => ({
  type: 'olm.package.required',
  value: { packageName, versionRange },
});
const needsApi = (kind) => ({ type: 'olm.gvk.required', value: api(kind) });
const group = (form, ...constraints) => ({ [form]: { constraints } });
const cel = (rule) => ({ cel: { rule } });
const [met, missing, broken] = [{ gvk: api('Served') }, { gvk: api('Gone') }, cel('(')];
const needs = async (property) => (await unmetDependencies([property], world)).map(({ need }) => need).join();

test.each([
  needsPackage('db', '>=1.0.0 <2.0.0'),
  needsApi('Served'),
  needsApi('Own'),
  constraint({ package: { name: 'db', versionRange: '1.x' } }),
  constraint(group('all', met, group('not', missing))),
  constraint(group('any', broken, met)),
  constraint(cel('properties.exists(p, p.type == "olm.package" && semver_compare(p.value.version, "1.4") > 0)')),
  constraint(cel('properties.exists(p, p.value.level >= 3 && "b" in p.value.tags)')),
  constraint(cel('properties.filter(p, has(p.value.level)).map(p, p.type) == ["tier"]')),
  constraint(cel('properties.all(p, p.type.matches("^(olm|tier)")) && size(properties) == 2u')),
  constraint(cel('properties.exists_one(p, p["type"].startsWith("olm.") ? true : false)')),
])('met: %j', async (property) => expect(await needs(property)).toBe(''));

const nested = (depth) => (depth === 0 ? met : group('all', nested(depth - 1)));
const loops = (depth) => (depth === 0 ? 'true' : `[1,2,3,4,5,6,7,8,9].all(x, ${loops(depth - 1)})`);

test.each([
  [needsPackage('db', '>=2.0.0'), 'package "db" in version range ">=2.0.0" (installed: 1.5.0-rc.1)'],
  [needsPackage('web', '1.0.0'), '(not installed)'],
  [needsPackage('db', '^1'), 'invalid version range "^1"'],
  [constraint({ failureMessage: 'add it', ...group('all', met, missing) }), 'the API Gone (example.test/v1) (add it)'],
  [constraint(group('not', met, missing)), 'the absence of [the API Served (example.test/v1)]'],
  [constraint(group('not', broken)), 'cannot be evaluated'],
  [constraint(group('any')), 'any of []'],
  [constraint({ ...met, ...broken }), 'exactly one of'],
  [constraint(nested(30)), 'nested over 20 deep'],
  [constraint(cel(' '.repeat(70_000))), 'limit of 64 KiB'],
  [constraint(cel('properties[0].constructor == 1')), 'no such key: constructor'],
  [constraint(cel('properties.size()')), 'expected a boolean'],
  [constraint(cel('now() > 1')), '"now" with 0 operands is not supported'],
  [constraint(cel(loops(10))), 'steps'],
  [constraint(cel(`["aaaaaaaa"]${'.map(s, s+s+s+s+s+s+s+s)'.repeat(12)}.size() > 0`)), 'steps'],
  [constraint(cel('properties[1].value.text.matches("^(a+)+$")')), /\)`$/],
])('unmet %#', async (property, want) => expect(await needs(property)).toMatch(want));

test('the description names each missing API once, with its providers', async () => {
  const wanted = [needsApi('Gone'), needsApi('Gone'), constraint(group('any', missing, { gvk: api('Lost') }))];
  const providersOf = async (_group, _version, kind) => (kind === 'Gone' ? ['a', 'b'] : []);
  expect(await describeUnmet(await unmetDependencies(wanted, world), providersOf)).toBe(
    'requires the API Gone (example.test/v1), which is provided by package "a" or "b"; ' +
      'any of [the API Gone (example.test/v1), the API Lost (example.test/v1)], ' +
      'where Gone is provided by package "a" or "b", where Lost is provided by no catalog package',
  );
});

test.each([
  ['1.19.0-0', 'v1.19.0', true],
  ['v1.2', 'v1.10.0', true],
  ['1.29.3', 'v1.29.3-eks-adc7111', true],
  ['1.29.4', 'v1.29.3+k3s1', false],
  ['', 'v1.29.3', true],
  ['recent', 'v1.29.3', false],
])('minKubeVersion %j on %s is met: %s', (minimum, server, want) => {
  expect(unmetKubeVersion(minimum, server) === undefined).toBe(want);
});
