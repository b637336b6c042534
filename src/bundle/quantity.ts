const QUANTITY = /^([-+]?)(\d{0,100})(?:\.(\d{0,100}))?(?:([KMGTPE])i|[eE]([-+]?\d{1,3})|([numkMGTPE]?))$/;
const BINARY_UNITS = ['', 'Ki', 'Mi', 'Gi', 'Ti', 'Pi', 'Ei'];
const DECIMAL_UNITS = ['n', 'u', 'm', '', 'k', 'M', 'G', 'T', 'P', 'E'];
const NANOS = 10n ** 9n;
const MAX_BINARY = (2n ** 63n - 1n) * NANOS;

function largestUnit(amount: bigint, base: bigint, units: number): [bigint, number] {
  let unit = 0;
  for (; unit < units - 1 && amount % base === 0n; unit++) amount /= base;
  return [amount, unit];
}

/** A quantity as Kubernetes writes it back (`0.5` is `500m`, `1024Mi` is `1Gi`); undefined if it is none. */
export function canonicalQuantity(text: string): string | undefined {
  const [, sign, whole = '', fraction = '', binary, exponent, decimal = ''] = QUANTITY.exec(text.trim()) ?? [];
  if (whole + fraction === '') return undefined;

  const scale = (exponent ? Number(exponent) + 9 : DECIMAL_UNITS.indexOf(decimal) * 3) - fraction.length;
  // Kubernetes keeps the spelling of a decimal that needs no scaling, such as 1.250 or 1.5e4.
  const isKept =
    !binary && scale >= 0 && scale % 3 === 0 && /^(?!.*000$)[1-9]\d{0,17}$/.test((whole || '0') + fraction);
  if (isKept) return text.trim();

  const digits = BigInt(whole + fraction) * 1024n ** BigInt(binary ? BINARY_UNITS.indexOf(`${binary}i`) : 0);
  const power = 10n ** BigInt(Math.abs(scale));
  // Anything finer than a billionth is rounded up.
  let nanos = scale >= 0 ? digits * power : (digits + power - 1n) / power;
  if (nanos === 0n) return '0';
  if (binary && nanos > MAX_BINARY) nanos = MAX_BINARY;

  const minus = sign === '-' ? '-' : '';
  if (binary && nanos % NANOS === 0n && nanos >= 1024n * NANOS) {
    const [amount, unit] = largestUnit(nanos / NANOS, 1024n, BINARY_UNITS.length);
    return `${minus}${amount}${BINARY_UNITS[unit]}`;
  }
  const [amount, unit] = largestUnit(nanos, 1000n, exponent ? Infinity : DECIMAL_UNITS.length);
  return `${minus}${amount}${exponent && unit !== 3 ? `e${unit * 3 - 9}` : DECIMAL_UNITS[unit]}`;
}
