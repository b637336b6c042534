import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { scanObject } from '../../../src/catalog/json-scan.ts';
import { readPackages } from '../../../src/catalog/packages.ts';
import { readBlobs } from '../../../src/catalog/read.ts';
import { bundleBlob, catalogOf, linesOf, treeOf } from './support.ts';

async function read(files) {
  const documents = [];
  for await (const batch of readBlobs(treeOf(files)))
    documents.push(...batch.map(({ bytes }) => JSON.parse(String(bytes))));
  return documents;
}

const two = [
  { schema: 's', name: 'é' },
  { schema: 's', name: 'b' },
];
const yaml = 'schema: s\nname: é\n---\nschema: s\nname: b\n';

describe('files', () => {
  test.each([
    ['JSON Lines', linesOf(...two)],
    ['indented JSON without separators', two.map((blob) => JSON.stringify(blob, null, '\t')).join('')],
    ['JSON files joined with their byte-order marks', two.map((blob) => `\uFEFF${linesOf(blob)}`).join('')],
    ['UTF-16 JSON', Buffer.from(`\uFEFF${linesOf(...two)}`, 'utf16le')],
    ['YAML', yaml],
    ['YAML with CRLF and a mark', `\uFEFF${yaml.replaceAll('\n', '\r\n')}`],
    ['big-endian UTF-16 YAML', Buffer.from(`\uFEFF${yaml}`, 'utf16le').swap16()],
    ['YAML with a directive and empty documents', `%YAML 1.1\n---\n${yaml}---\n# nothing\n---\n`],
    ['flow YAML', '{schema: s, name: é}\n---\n{schema: s, name: b}'],
    ['JSON between YAML separators', two.map((blob) => linesOf(blob)).join('---\n')],
  ])('%s', async (_title, content) => expect(await read({ empty: '', file: content })).toEqual(two));

  test.each([
    ['JSON', (blob) => JSON.stringify(blob, null, 2)],
    ['YAML', ({ name, text }) => `---\nname: "${name}"\ntext: ${text}\n`],
  ])('%s documents may straddle and outgrow the read window', async (_title, format) => {
    const blobs = [700_000, 900_000, 3, 2_500_000, 5].map((size) => ({ name: `${size}`, text: 'é'.repeat(size / 2) }));
    const found = await read({ file: blobs.map(format).join('') });
    expect(JSON.stringify(found) === JSON.stringify(blobs)).toBe(true);
  });

  test.each([
    ['{}\n{}\n{"a":\n1,}', 'f: line 4: invalid JSON at "}"'],
    [`${'{"a":"0123456789"}\n'.repeat(70_000)}{"a":[`, 'f: line 70001: invalid JSON: the file ends inside'],
    ['{}\n{}\n[]', 'line 3: every document must be a JSON object'],
    ['a: 1\n---\n- 1', 'line 2: every document must be an object'],
    ['a: 1\n---\nb: 1\nc: d: e\n', 'f: line 4'],
    ['{"name":1}', '"name" must be a string, not 1'],
    ['package: yes', '"package" must be a string, not true'],
    ['{"x":1,"X":2}', 'differ only by case'],
    [`{"name":"${'n'.repeat(600)}"}`, 'at most 512 bytes'],
    [`{"a":${'['.repeat(1000)}`, 'limit of 200 levels'],
    [`{"a":[${'0,'.repeat(500_000)}0]}`, 'limit of 500000 values'],
    [`{${'"a":0,'.repeat(1000)}"a":0}`, 'limit of 1000 top-level keys'],
    [`{"a":"${'x'.repeat(33 << 20)}"}`, 'limit of 32 MiB'],
    ['{}'.repeat(200_001), 'limit of 200000 documents'],
  ])('refusal %#', (content, want) => expect(read({ f: content })).rejects.toThrow(want));

  test('an .indexignore pattern that would take ages is refused', () =>
    expect(read({ '.indexignore': `${'**/a/'.repeat(10)}b` })).rejects.toThrow('limit of 2 times'));

  test('.indexignore files apply at every depth, and the last match decides', async () => {
    const paths = ['README.md', 'a.json', 'p/b.json', 'p/c.JSON', 'p/d.yaml', 'p/objects/e.json', 'q/d.yaml'];
    const found = await read({
      'p/.indexignore': '!/d.yaml\r\n',
      '.indexignore': '# only JSON\n**/*\n!*.json\nobjects/\n',
      ...Object.fromEntries(paths.map((name) => [name, linesOf({ name })])),
    });
    expect(found.map(({ name }) => name)).toEqual(['a.json', 'p/b.json', 'p/d.yaml']);
  });
});

test('the scanner accepts exactly what JSON.parse does', () => {
  const edit = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', ...'{}[]",:\\ \n0-.eEutn+\0'));
  const agrees = (value, indent, [position, removed, inserted]) => {
    const whole = JSON.stringify({ value, last: 1.5e-30 }, null, indent);
    const at = 1 + (position % whole.length);
    const bytes = Buffer.from((whole.slice(0, at) + inserted + whole.slice(at + removed)).trimEnd());
    const scan = scanObject(bytes, 0);
    const parse = () => JSON.parse(String(bytes));
    if (scan.kind === 'object' && scan.end === bytes.length) expect(parse).not.toThrow();
    else expect(parse).toThrow();
  };
  fc.assert(fc.property(fc.jsonValue({ maxDepth: 3 }), fc.nat(1), edit, agrees), { seed: 7, numRuns: 5000 });
});

describe('packages', () => {
  const packageOf = async (...blobs) => (await readPackages(catalogOf(...blobs))).get('p');

  test('field names match in any case, the last blob wins, and large properties are dropped', async () => {
    const properties = [
      { Type: 'olm.package', Value: { Version: '1.0.0+3' } },
      { type: 'olm.bundle.object', value: { data: '!' } },
      { type: 'olm.csv.metadata', value: {} },
    ];
    const last = { Schema: 'olm.bundle', PACKAGE: 'p', Name: 'p.v1.0.0', Image: 'new', Properties: properties };
    expect((await packageOf(bundleBlob('p', '1.0.0'), last)).bundles).toMatchObject([
      { image: 'new', version: '1.0.0', release: '3', properties: [{ type: 'olm.package' }] },
    ]);
  });

  test.each([
    [{ version: '1.0.0+a', release: '2' }, '1.0.0+a', '2'],
    [{ version: '1.0.0', release: 2 }, '1.0.0', '2'],
    [{ version: '1.0.0+2', release: '' }, '1.0.0', undefined],
    [{ version: '1.0.0', release: '01' }, '', undefined],
    [{ version: 1.5 }, '', undefined],
  ])('the property %j gives version %j, release %j', async (value, version, release) => {
    const [bundle] = (await packageOf({ ...bundleBlob('p', 'x'), properties: [{ type: 'olm.package', value }] }))
      .bundles;
    expect([bundle.version, bundle.release]).toEqual([version, release]);
  });

  test('JSON in a legacy code page is read, and noted', async () => {
    const file = Buffer.from(linesOf({ ...bundleBlob('p', '1.0.0'), note: 'café' }), 'latin1');
    const pkg = (await readPackages(treeOf({ file }))).get('p');
    expect(pkg).toMatchObject({ bundles: [{ version: '1.0.0' }], problems: [expect.stringContaining('not UTF-8')] });
  });

  test('what is ill-typed is left out and noted', async () => {
    const pkg = await packageOf(
      bundleBlob('p', '1.0.0'),
      { ...bundleBlob('p', '2.0.0'), properties: 7 },
      { package: 'p', name: 'schema-less' },
      { schema: 'olm.channel', package: 'p', name: 's', entries: [{ name: 'a', skips: 'b' }, { name: 'c' }] },
    );
    expect(pkg).toMatchObject({ bundles: [{ version: '1.0.0' }], channels: [{ entries: [{ name: 'c' }] }] });
    expect(pkg.problems).toEqual([
      'olm.bundle "p.v2.0.0" is ignored: "properties" must be a list',
      'entry 1 of olm.channel "s" is ignored: "skips" must be a list',
    ]);
  });
});
