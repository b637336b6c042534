// The quick reader may decline any document, but must never differ from the full parser.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readBlockYaml } from '../../../src/text/block-yaml.ts';
import { toYaml } from '../../../src/text/yaml-output.ts';
import { parseFully, parseYaml } from '../../../src/text/yaml.ts';

const RUNS = 20_000;

function outcome(parse: typeof parseYaml, text: string, mode: 'json' | 'text' = 'json') {
  try {
    return parse(text, { mode, aliasedValues: 0, aliasedLength: 0 });
  } catch (error) {
    return String(error);
  }
}

test('it reads what generators write without help', () => {
  const text =
    '---\na:\n- b: 1\n  c: |-\n    one\n\n     two\n# note\n- - x\nd: folded\n  over\n\n  lines\ne: "q"\nf: {}\ng:\n';
  const refuse = () => expect.unreachable();
  expect(readBlockYaml(text, 'json', refuse)).toEqual({
    a: [{ b: 1, c: 'one\n\n two' }, ['x']],
    d: 'folded over\nlines',
    e: 'q',
    f: {},
    g: null,
  });
});

test('it agrees with the full parser on lines thrown together', () => {
  const head = fc.constantFrom(
    'a: ',
    'b: ',
    'c:',
    'c:',
    'no: ',
    '"no": ',
    '"<<": ',
    '1: ',
    '3x:',
    '__proto__: ',
    '- ',
    '- ',
    '-',
    '- k: ',
    '- - ',
    '-   k: ',
    '',
    '',
    '# ',
    '\t',
  );
  const tail = fc.constantFrom(
    ...[
      '',
      '',
      '',
      'x',
      'x',
      'y z',
      '1',
      '-1',
      'null',
      '.inf',
      '|',
      '|',
      '|-',
      '|+',
      '|2',
      '>',
      '>-',
      '"q"',
      "'q'",
      '"q',
      'q"',
      "'a''b'",
      '"\\n"',
    ],
    ...[
      '{}',
      '[]',
      '[1,',
      '2]',
      '{a: b}',
      'a: b',
      '"a": b',
      'a:b',
      'x:',
      'x #c',
      '#c',
      'x ',
      ' ',
      'x\ty',
      '&a x',
      '*a',
      '!!str 1',
      '? x',
      '- x',
      '...',
      '%x',
      '`x`',
      '<<',
      'é',
    ],
  );
  const line = fc
    .tuple(fc.constantFrom(0, 0, 0, 1, 2, 2, 2, 4, 6), head, tail)
    .map(([indent, ...rest]) => ' '.repeat(indent) + rest.join(''));
  const document = fc
    .tuple(tail, fc.array(line, { maxLength: 4 }), fc.constantFrom('\n', '', '\nz: 1\n'))
    .map(([first, lines, end]) => [`r: ${first}`, ...lines].join('\n') + end);
  const agrees = fc.property(document, fc.constantFrom('json' as const, 'text' as const), (text, mode) => {
    expect(outcome(parseYaml, text, mode)).toEqual(outcome(parseFully, text, mode));
  });
  fc.assert(agrees, { seed: 1, numRuns: RUNS });
});

test('and on written-out data', () => {
  const agrees = fc.property(fc.dictionary(fc.stringMatching(/^[a-z]{1,3}$/), fc.jsonValue()), (value) => {
    expect(outcome(parseYaml, toYaml(value))).toEqual(outcome(parseFully, toYaml(value)));
  });
  fc.assert(agrees, { seed: 1, numRuns: RUNS / 20 });
});
