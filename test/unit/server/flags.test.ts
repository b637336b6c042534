import { expect, test } from 'vitest';
import * as values from '../../../src/cli/flag-values.ts';
import { davit } from '../../support/cli.ts';

test.each([
  ['duration', '0', 0],
  ['duration', '1h30m', 5_400_000],
  ['duration', '1.5s', 1500],
  ['duration', '1m5ms', 60_005],
  ['byteSize', '2Gi', 2 ** 31],
  ['byteSize', '500MB', 5e8],
  ['byteSize', '1024', 1024],
  ['bindAddress', ':8443', { port: 8443 }],
  ['bindAddress', '[::1]:0', { host: '::1', port: 0 }],
  ['bindAddressOrOff', '0', false],
  ['hostAndPort', 'catalogs.example.com:8443', 'catalogs.example.com:8443'],
  ['boolean', 'False', false],
  ['namespacedName', 'a/b.c', { namespace: 'a', name: 'b.c' }],
] as const)('%s %s', (parser, text, want) => expect(values[parser](text)).toEqual(want));

test.each([
  ['duration', ['', '10', '-1s', '1d', '1 m', '999999999999h']],
  ['byteSize', ['', 'Gi', '-1', '1i', '1Xi']],
  ['bindAddress', ['8443', ':70000', '::1:80', 'https://a:1']],
  ['hostAndPort', ['', 'https://a', 'a/b', 'u@a', 'a:99999']],
  ['boolean', ['', 'no']],
  ['namespacedName', ['a', 'a/', 'a/b/c', 'A/b']],
] as const)('%s refuses %j', (parser, texts) => {
  for (const text of texts) expect(() => values[parser](text), text).toThrow('Expected');
});

test.each([
  [['--pprof-bind-address=:6060'], 'remove --pprof-bind-address'],
  [['--tls-cert=a.crt'], 'give both --tls-cert and --tls-key'],
  [['--tls-profile=newest'], 'is not one of modern'],
  [['--default-progress-deadline=10'], 'a duration such as'],
  [['--cert-lifetime=0'], 'at least 1s'],
])('%j is wrong usage', async (flags, message) => {
  const result = await davit('controller', '--kubeconfig=/dev/null', ...flags);
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});
