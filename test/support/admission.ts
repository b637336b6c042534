// An administrator's admission policies and webhooks, each limited to some namespaces.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { json } from 'node:stream/consumers';
import { expect } from 'vitest';
import { listen, LOOPBACK } from '../../src/sandbox/loopback.ts';
import type { Cluster, Live } from './cluster.ts';
import { eventually } from './operators.ts';

interface Match {
  /** The first also names the policy or webhook. */
  namespaces: string[];
  group?: string;
  resource: string;
  operations: string[];
  /** A dry run that is refused once the API server has loaded the policy or webhook. */
  trial: () => Promise<unknown>;
}

export const DENIAL = 'the administrator does not allow this';

const admission = (kind: string, name: string, fields: object) => ({
  apiVersion: 'admissionregistration.k8s.io/v1',
  kind,
  metadata: { name },
  ...fields,
});

const rulesOf = ({ group = '', resource, operations }: Match) => [
  { apiGroups: [group], apiVersions: ['*'], resources: [resource], operations },
];

const selectorOf = ({ namespaces }: Match) => ({
  matchExpressions: [{ key: 'kubernetes.io/metadata.name', operator: 'In', values: namespaces }],
});

const inForce = ({ trial }: Match) => eventually(async () => expect(await trial().catch(String)).toContain(DENIAL));

/** Denies the requests for which the CEL expression `when` holds. Resolves to a function that lifts the policy. */
export async function deny(cluster: Cluster, match: Match, when: string) {
  const name = match.namespaces[0]!;
  const matchConstraints = { resourceRules: rulesOf(match), namespaceSelector: selectorOf(match) };
  const validations = [{ expression: `!(${when})`, message: DENIAL }];
  await cluster.apply([
    admission('ValidatingAdmissionPolicy', name, { spec: { matchConstraints, validations } }),
    admission('ValidatingAdmissionPolicyBinding', name, { spec: { policyName: name, validationActions: ['Deny'] } }),
  ]);
  await inForce(match);
  return () => cluster.kubectl('delete', 'validatingadmissionpolicybinding', name);
}

/** A webhook that refuses every request with an HTTP code, or never answers. `requests` leaves the trials out. */
export async function startFaultyWebhook(cluster: Cluster, match: Match, fault: number | 'silent') {
  const name = match.namespaces[0]!;
  const { files } = cluster.sandbox.access;
  const requests: { namespace: string; isOpen: boolean }[] = [];
  let isOnTrial = true;
  const tls = { cert: readFileSync(files.cert), key: readFileSync(files.key) };
  const listener = await listen(
    createServer(tls, async (incoming, response) => {
      const { request, ...review } = (await json(incoming)) as Live;
      const seen = { namespace: request.namespace, isOpen: true };
      response.on('close', () => (seen.isOpen = false));
      if (!isOnTrial) requests.push(seen);
      if (!isOnTrial && fault === 'silent') return;
      const status = { code: isOnTrial ? 403 : fault, message: DENIAL };
      response.writeHead(200, { 'content-type': 'application/json' });
      response.end(JSON.stringify({ ...review, response: { uid: request.uid, allowed: false, status } }));
    }),
  );
  const webhook = {
    name: 'faulty.example.com',
    clientConfig: { url: `https://${LOOPBACK}:${listener.port}`, caBundle: readFileSync(files.ca, 'base64') },
    rules: rulesOf(match),
    namespaceSelector: selectorOf(match),
    timeoutSeconds: 30,
    sideEffects: 'None',
    admissionReviewVersions: ['v1'],
  };
  await cluster.apply(admission('ValidatingWebhookConfiguration', name, { webhooks: [webhook] }));
  await inForce(match);
  isOnTrial = false;
  return {
    requests,
    /** Takes it out of admission. */
    remove: () => cluster.kubectl('delete', 'validatingwebhookconfiguration', name),
    close: () => listener.close(),
  };
}
