// Strict SemVer 2 with 64-bit numbers. npm's parser accepts a leading `v` and stops at 2^53, so it cannot serve.
import { compareText } from '../util/json.ts';

export interface Version {
  numbers: readonly [major: bigint, minor: bigint, patch: bigint];
  pre: readonly string[];
}

export interface Released {
  version: string;
  release?: string;
}

const SHAPE = /^(\d+)\.(\d+)\.(\d+)(?:-([\dA-Za-z.-]+))?(?:\+([\dA-Za-z.-]+))?$/;
const DIGITS = /^\d+$/;
const MAX_RELEASE_LENGTH = 20;

/** Whether the text is a 64-bit number without a leading zero. */
export const isVersionNumber = (text: string): boolean =>
  /^(?:0|[1-9]\d{0,19})$/.test(text) && BigInt(text) < 2n ** 64n;

export const isPreRelease = (text: string): boolean =>
  text.split('.').every((part) => (DIGITS.test(part) ? isVersionNumber(part) : /^[\dA-Za-z-]+$/.test(part)));

export const isRelease = (text: string): boolean => text.length <= MAX_RELEASE_LENGTH && isPreRelease(text);

export function parseVersion(text: string): Version | undefined {
  const [, major = '', minor = '', patch = '', pre, build] = SHAPE.exec(text) ?? [];
  if (![major, minor, patch].every(isVersionNumber)) return undefined;
  if ((pre !== undefined && !isPreRelease(pre)) || build?.split('.').includes('')) return undefined;
  return { numbers: [BigInt(major), BigInt(minor), BigInt(patch)], pre: pre?.split('.') ?? [] };
}

/** Takes build metadata as the release, where it is fit to be one. */
export function splitRelease(text: string): Released {
  const [version = '', release] = text.split('+');
  return release !== undefined && isRelease(release) && parseVersion(text) ? { version, release } : { version: text };
}

/** `1.0.0+2` for release 2 of 1.0.0. */
export const versionWithRelease = ({ version, release }: Released): string =>
  release ? `${version.replace(/\+.*/, '')}+${release}` : version;

function compareIdentifiers(a: string, b: string): number {
  const [aIsNumber, bIsNumber] = [DIGITS.test(a), DIGITS.test(b)];
  if (aIsNumber !== bIsNumber) return aIsNumber ? -1 : 1;
  return (aIsNumber && a.length - b.length) || compareText(a, b);
}

function compareIdentifierLists(a: readonly string[], b: readonly string[]): number {
  for (const [index, part] of a.entries()) {
    const other = b[index];
    const order = other === undefined ? 1 : compareIdentifiers(part, other);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** Orders by the first `count` of major, minor and patch. */
export function compareNumbers(a: Version, b: Version, count = 3): number {
  for (const index of [0, 1, 2] as const) {
    if (index < count && a.numbers[index] !== b.numbers[index]) return a.numbers[index] < b.numbers[index] ? -1 : 1;
  }
  return 0;
}

export function precedence(a: Version, b: Version): number {
  const order = compareNumbers(a, b);
  if (order !== 0) return order;
  return a.pre.length > 0 && b.pre.length > 0 ? compareIdentifierLists(a.pre, b.pre) : b.pre.length - a.pre.length;
}

/** Negative if `a` is lower. Build metadata plays no part, and an invalid version is below every valid one. */
export function compareVersions(a: string, b: string): number {
  const [left, right] = [parseVersion(a), parseVersion(b)];
  return left && right ? precedence(left, right) : Number(!!left) - Number(!!right);
}

const releaseParts = ({ release }: Released): string[] => (release ? release.split('.') : []);

/** By version, then by release; having none is lowest. */
export const compareReleased = (a: Released, b: Released): number =>
  compareVersions(a.version, b.version) || compareIdentifierLists(releaseParts(a), releaseParts(b));
