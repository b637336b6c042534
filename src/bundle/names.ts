// Generated names. They equal OLM v1's, so that its installs can be adopted without replacing anything.
import { createHash } from 'node:crypto';

const MAX_NAME = 63;

/** One character over the limit when the lengths add up to exactly 63, which only a Service minds. */
export const joinName = (base: string, suffix: string): string =>
  `${base.length + suffix.length > MAX_NAME ? base.slice(0, MAX_NAME - 1 - suffix.length) : base}-${suffix}`;

export const hashOf = (text: string): string =>
  BigInt(`0x${createHash('sha224').update(text).digest('hex')}`).toString(36);

export interface ServingNames {
  service: string;
  /** Of the Secret, and of cert-manager's Certificate. */
  certificate: string;
}

function namesFrom(base: string): ServingNames {
  const service = `${base.slice(0, MAX_NAME - '-service'.length)}-service`;
  return { service, certificate: joinName(service, 'cert') };
}

/** Names for each deployment that serves webhooks. Those that cutting would make equal get a hash. */
export function servingNames(deployments: Iterable<string>): Map<string, ServingNames> {
  const names = new Map<string, ServingNames>();
  const taken = new Set<string>();
  for (const deployment of [...new Set(deployments)].sort()) {
    const base = deployment.replaceAll('.', '-');
    let own = namesFrom(base);
    if (taken.has(own.certificate)) own = namesFrom(`${base.slice(0, 40)}-${hashOf(deployment).slice(-8)}`);
    taken.add(own.certificate);
    names.set(deployment, own);
  }
  return names;
}

export const LABEL_PATTERN = '^[a-z0-9]([-a-z0-9]*[a-z0-9])?$';
const LABEL = new RegExp(LABEL_PATTERN);

export const isNamespaceName = (name: string): boolean => name.length <= MAX_NAME && LABEL.test(name);

export const isSubdomain = (name: string): boolean =>
  name.length <= 253 && name.split('.').every((label) => LABEL.test(label));
