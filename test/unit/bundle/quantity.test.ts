import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalQuantity } from '../../../src/bundle/quantity.ts';

test.each(
  Object.entries({
    ...{ '0.5': '500m', '2': '2', '1000': '1k', '1500': '1500', '2000m': '2', '1.5G': '1500M', '-0.1': '-100m' },
    ...{ '1024Mi': '1Gi', '1.5Gi': '1536Mi', '1000Ki': '1000Ki', '0.5Ki': '512', '1.1Ki': '1126400m', '0Gi': '0' },
    ...{
      '1e3': '1e3',
      '12e4': '120e3',
      '50e-1': '5',
      '1.5e4': '1.5e4',
      '1E': '1E',
      '0.1n': '1n',
      '9Ei': '9223372036854775807',
    },
  }),
)('%s is %s', (text, canonical) => expect(canonicalQuantity(text)).toBe(canonical));

test.each(['', '.', 'Mi', '1 Gi', '1GB', '1K', '1ki', '1,5', '1e', '1e99999'])('%j is no quantity', (text) =>
  expect(canonicalQuantity(text)).toBeUndefined(),
);

test('an amount has one decimal form, however it is written', () => {
  fc.assert(
    fc.property(fc.nat(), (amount) => {
      const forms = [`${amount}k`, `${amount}000`, `${amount}000000m`, `${amount}.000k`].map(canonicalQuantity);
      expect(new Set([...forms, canonicalQuantity(forms[0])]).size).toBe(1);
    }),
    { seed: 1 },
  );
});
