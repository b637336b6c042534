// The formats that the API server checks, with its leniencies. It ignores all others.
import { isIPv4, isIPv6 } from 'node:net';
import type { Schema } from '../types.ts';

type Test = (text: string) => boolean;

const matching =
  (pattern: RegExp): Test =>
  (text) =>
    pattern.test(text);

function uuid(version?: number): Test {
  const hex = (count: number): string => `[0-9a-f]{${count}}`;
  const third = version ? `${version}${hex(3)}` : hex(4);
  const fourth = version && version > 3 ? `[89ab]${hex(3)}` : hex(4);
  return matching(new RegExp(`^${[hex(8), hex(4), third, fourth, hex(12)].join('-?')}$`, 'i'));
}

function isDate(text: string): boolean {
  const time = /^\d{4}-\d\d-\d\d$/.test(text) ? Date.parse(text) : NaN;
  return !Number.isNaN(time) && new Date(time).toISOString().startsWith(text);
}

function isDateTime(text: string): boolean {
  const [date = '', time = ''] = text.toLowerCase().split('t');
  return isDate(date) && /^([01]\d|2[0-3]):[0-5]\d:[0-5]\d(.\d+)?(z|[+-]\d\d:\d\d)$/.test(time);
}

const SPELLED_UNIT = /^((ns|us|µs|ms|s|m|h|hr|d|w|wk)$|nano|micro|milli|sec|min|hour|day|week)/;

/** Go's form, or any text that holds a number and a unit, such as "3 days". */
const isDuration: Test = (text) =>
  /^[+-]?(0|((\d+(\.\d*)?|\.\d+)(ns|us|µs|μs|ms|s|m|h))+)$/.test(text) ||
  [...text.matchAll(/\d\s*([A-Za-zµ]+)/g)].some(([, unit = '']) => SPELLED_UNIT.test(unit.toLowerCase()));

const isStrictIpv6: Test = (text) => isIPv6(text) && !text.includes('%');
const withoutLeadingZeros = (text: string): string => text.replace(/(^|[.:])0+(?=[\da-f])/gi, '$1');
const isLenientIp: Test = (text) => [isIPv4, isStrictIpv6].some((test) => test(withoutLeadingZeros(text)));

function isCidr(text: string): boolean {
  const [, address = '', bits] = /^([^/]+)\/(\d+)$/.exec(text) ?? [];
  return isLenientIp(address) && Number(bits) <= (address.includes(':') ? 128 : 32);
}

function isMac(text: string): boolean {
  const grouped = /^([\da-f]{2}([:-])([\da-f]{2}\2)+[\da-f]{2}|([\da-f]{4}\.)+[\da-f]{4}|[\da-f]+)$/i.test(text);
  return grouped && [12, 16, 40].includes(text.replace(/[:.-]/g, '').length);
}

function isHostname(text: string): boolean {
  const labels = text.split('.');
  if (Buffer.byteLength(text) > 255 || labels.some((label) => Buffer.byteLength(label) > 63)) return false;
  if (labels.length === 1) return /^[\d\p{S}\p{L}]-?[\d\p{S}\p{L}]*$/u.test(text);
  const top = labels.pop() ?? '';
  return /^\p{L}{2,}$/u.test(top) && labels.every((label) => /^(?!-)[\d\p{S}\p{L}-]+(?<!-)$/u.test(label));
}

const AUTHORITY = /^([\w.:~!$&'()*+,;=%@-]*@)?(\[[\da-fA-F:.]+(%25[^\]]+)?\]|[^ #%/:?@[\\^`{|}]*)(:\d*)?$/;

/** An absolute URI or an absolute path. */
function isUri(text: string): boolean {
  if (/(?![\u0080-\u009f])\p{Cc}/u.test(text)) return false;
  const [, scheme, rest = ''] = /^([a-z][a-z\d+.-]*:)?([^?]*)/i.exec(text) ?? [];
  if (!rest.startsWith('/')) return scheme !== undefined || text === '*';
  const authority = scheme && /^\/\/([^/]*)/.exec(rest)?.[1];
  return !/%(?![\da-f]{2})/i.test(rest) && (!authority || AUTHORITY.test(authority));
}

const ATOM = String.raw`[^\p{Cc} ()<>[\]:;@\\,."]+`;
const QUOTED = String.raw`"([^"\\]|\\.)+"`;
const MAILBOX = String.raw`(${ATOM}(\.${ATOM})*|${QUOTED})@(${ATOM}(\.${ATOM})*|\[[\d.:a-fA-F]+\])`;
const DISPLAY_NAME = String.raw`([^<>@,;:"]|${QUOTED})*`;
const EMAIL = new RegExp(String.raw`^(${MAILBOX}|${DISPLAY_NAME}<${MAILBOX}>)\s*(\([^()]*\))?$`, 'u');

const weightedSum = (digits: string, weigh: (digit: number, index: number) => number): number =>
  [...digits].reduce((sum, digit, index) => sum + weigh(digit === 'X' ? 10 : Number(digit), index), 0);

function isbn(shape: RegExp, weight: (index: number) => number, modulus: number): Test {
  return (text) => {
    const digits = text.replace(/[\s-]/g, '');
    return shape.test(digits) && weightedSum(digits, (digit, index) => digit * weight(index)) % modulus === 0;
  };
}
const isIsbn10 = isbn(/^\d{9}[\dX]$/, (index) => index + 1, 11);
const isIsbn13 = isbn(/^\d{13}$/, (index) => (index % 2 ? 3 : 1), 10);

const CARD_ISSUERS =
  /^(4\d{12}|(4\d|5[1-5]|35|65)\d{14}|6011\d{12}|3[47]\d{13}|3(0[0-5]|[68]\d)\d{11}|(2131|1800)\d{11})$/;

function isCreditCard(text: string): boolean {
  const digits = text.replace(/\D/g, '');
  const luhn = (digit: number, index: number): number =>
    (digits.length - index) % 2 ? digit : digit * 2 - (digit > 4 ? 9 : 0);
  return CARD_ISSUERS.test(digits) && weightedSum(digits, luhn) % 10 === 0;
}

function isRgbColor(text: string): boolean {
  const parts = /^rgb\((.*)\)$/s.exec(text)?.[1]?.split(',') ?? [];
  return parts.length === 3 && parts.every((part) => /^\s*(0|[1-9]\d*)\s*$/.test(part) && Number(part) < 256);
}

const isLowercaseLabel = matching(/^(?!-)[a-z\d-]+(?<!-)$/);
export const isDnsLabel: Test = (text) => text.length <= 63 && isLowercaseLabel(text);
export const isDnsSubdomain: Test = (text) => text.length <= 253 && text.split('.').every(isLowercaseLabel);

const STRING_FORMATS = new Map<string, Test>([
  ['bsonobjectid', matching(/^[\da-f]{24}$/i)],
  ['byte', (text) => text.length % 4 === 0 && /^[A-Za-z\d+/]+={0,2}$/.test(text)],
  ['cidr', isCidr],
  ['creditcard', isCreditCard],
  ['date', isDate],
  ['datetime', isDateTime],
  ['duration', isDuration],
  ['email', (text) => EMAIL.test(text.trim())],
  ['hexcolor', matching(/^#?([\da-f]{3}){1,2}$/i)],
  ['hostname', isHostname],
  ['ipv4', (text) => text.includes('.') && isLenientIp(text)],
  ['ipv6', isStrictIpv6],
  ['isbn', (text) => isIsbn10(text) || isIsbn13(text)],
  ['isbn10', isIsbn10],
  ['isbn13', isIsbn13],
  ['k8slongname', isDnsSubdomain],
  ['k8sshortname', isDnsLabel],
  ['mac', isMac],
  ['rgbcolor', isRgbColor],
  ['ssn', matching(/^\d{3}[- ]\d\d[- ]\d{4}$/)],
  ['uri', isUri],
  ['uuid', uuid()],
  ['uuid3', uuid(3)],
  ['uuid4', uuid(4)],
  ['uuid5', uuid(5)],
]);

/** The name of the node's format if it rules any value out. Dashes do not count: `date-time` is `datetime`. */
export function enforcedFormat({ type = 'string', format = '' }: Schema): string | undefined {
  if (type === 'integer') return format === 'int32' ? format : undefined;
  if (type === 'number') return format === 'float' ? format : undefined;
  const name = format.replaceAll('-', '');
  return type === 'string' && STRING_FORMATS.has(name) ? name : undefined;
}

export function fitsFormat(format: string, value: unknown): boolean {
  if (typeof value === 'string') return STRING_FORMATS.get(format)?.(value) ?? true;
  if (format === 'int32') return Number(value) === (Number(value) | 0);
  return format !== 'float' || Number.isFinite(Math.fround(Number(value)));
}
