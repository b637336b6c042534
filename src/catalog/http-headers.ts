// What a request's headers ask of a response (RFC 9110). Dates are in whole seconds; a malformed one is ignored.
import type { IncomingHttpHeaders } from 'node:http';
import type { Span } from './spans.ts';

const HTTP_DATE = /^[A-Z][a-z]{2,8},? [\w -]+ \d\d:\d\d:\d\d (?:GMT|\d{4})$/;

function secondsOf(date: string | string[] | undefined): number {
  if (typeof date !== 'string' || !HTTP_DATE.test(date)) return NaN;
  return Date.parse(date.endsWith('GMT') ? date : `${date} GMT`) / 1000;
}

/** The status that a precondition forces, if any. There is no ETag, so only `*` matches one. */
export function preconditionStatus(headers: IncomingHttpHeaders, modified: number): 304 | 412 | undefined {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers;
  if (match ? match !== '*' : secondsOf(headers['if-unmodified-since']) < modified) return 412;
  if (noneMatch ? noneMatch === '*' : secondsOf(headers['if-modified-since']) >= modified) return 304;
  return undefined;
}

/** The one byte range asked for. Undefined means the whole, which also answers a request for several ranges. */
export function rangeOf(
  headers: IncomingHttpHeaders,
  size: number,
  modified: number,
): Span | 'unsatisfiable' | undefined {
  if (headers['if-range'] !== undefined && secondsOf(headers['if-range']) !== modified) return undefined;
  const [, first = '', last = ''] = /^bytes= *(\d*)-(\d*)$/i.exec(headers.range ?? '') ?? [];
  if (!first && !last) return undefined;
  const offset = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  return offset < end ? { offset, length: end - offset } : 'unsatisfiable';
}

export function acceptsGzip({ 'accept-encoding': accepted = '' }: IncomingHttpHeaders): boolean {
  const weights = new Map<string, number>();
  for (const item of accepted.toLowerCase().split(',')) {
    const [coding = '', weight = 'q=1'] = item.split(';').map((part) => part.trim());
    weights.set(coding, Number(weight.slice('q='.length)));
  }
  return (weights.get('gzip') ?? weights.get('*') ?? 0) > 0;
}
