// The second stage: every default must be a value that its own node would store unchanged.
import { evaluateDefault } from '../cel/evaluate.ts';
import { resourceViolations } from '../data/metadata.ts';
import { prune } from '../data/prune.ts';
import { validate } from '../data/validate.ts';
import { lineageOf, resourceFieldOf } from './nodes.ts';
import type { Fault, Node } from './nodes.ts';

export interface DefaultFindings {
  faults: Fault[];
  /** Rules that could not be run on a default. */
  notes: Fault[];
}

/** A default for part of a resource's metadata has to make a valid resource. */
function metadataFaults(node: Node, field: Node): Fault[] {
  const lineage = lineageOf(node);
  const resource = lineage
    .slice(0, lineage.indexOf(field) + 1)
    .reduce((value: unknown, { name }) => (name === undefined ? [value] : { [name]: value }), node.schema.default);
  return resourceViolations({ apiVersion: 'v1', kind: 'Any', ...(resource as object) }, '').map(
    ({ path, message }) => ({
      path: '',
      message: `makes an invalid resource: ${path} ${message}`,
    }),
  );
}

function unknownFields({ schema }: Node): Fault[] {
  // The API server reduces metadata later, and does not hold that against a default.
  const unknown = prune(schema, schema.default).pruned.filter(
    (path) => !/(^|\.)metadata[.[]/.test(path) || !holdsResource(schema),
  );
  return unknown.length > 0 ? [{ path: '', message: `has fields that the schema lacks: ${unknown.join(', ')}` }] : [];
}

const holdsResource = (schema: object): boolean =>
  JSON.stringify(schema).includes('"x-kubernetes-embedded-resource":true');

async function check(node: Node): Promise<DefaultFindings> {
  const { schema } = node;
  const field = resourceFieldOf(node);
  const violations = (await validate(schema, schema.default)).filter(
    ({ keyword }) => keyword !== 'x-kubernetes-list-type',
  );
  const faults = [...(field ? metadataFaults(node, field) : unknownFields(node)), ...violations];
  if (violations.length > 0) return { faults, notes: [] };
  const rules = await evaluateDefault(schema);
  const notes = rules.unevaluated.map(({ path, rule, why }) => ({
    path,
    message: `was not checked against ${JSON.stringify(rule)}: ${why}`,
  }));
  return { faults: [...faults, ...rules.violations], notes };
}

export async function checkDefaults(nodes: Node[]): Promise<DefaultFindings> {
  const findings: DefaultFindings = { faults: [], notes: [] };
  for (const node of nodes) {
    // The API server does not look at defaults below additionalProperties.
    if (node.schema.default === undefined || lineageOf(node).some(({ role }) => role === 'values')) continue;
    const located = ({ path, message }: Fault): Fault => ({
      path: `${node.path}.default${path && !path.startsWith('[') ? '.' : ''}${path}`,
      message,
    });
    const { faults, notes } = await check(node);
    findings.faults.push(...faults.map(located));
    findings.notes.push(...notes.map(located));
  }
  return findings;
}
