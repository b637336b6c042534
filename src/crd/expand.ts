// Expands a CRD's references to local files and to Kubernetes' definitions.
import { dirname, isAbsolute, join } from 'node:path';
import { decodeInPlace } from '../bundle/typed.ts';
import { Failure } from '../util/errors.ts';
import { isObject, type JsonObject, valueAt } from '../util/json.ts';
import { closest } from '../util/spelling.ts';
import { inlineRefs, type Resolver, type Referent } from './inline.ts';
import {
  ANY_OBJECT,
  forCrd,
  isBuiltInName,
  withIntOrStrings,
  withoutDescriptions,
} from './kubernetes-definitions-for-crds.ts';
import type { Definitions } from './kubernetes-definitions.ts';
import type { Crd, CrdVersion, Schema } from './types.ts';
import { toV1 } from './v1beta1.ts';

interface Sources {
  /** The CRD's file; references to other files are relative to the one they stand in. */
  path: string;
  readFile(path: string): unknown;
  definitions: Definitions;
  /** Whether Kubernetes' definitions keep their descriptions, which are most of their size. */
  descriptions: boolean;
}

/** A file, with the places in it where a pointer may start. */
interface Scope {
  path: string;
  roots: unknown[];
}

const DEFINITION_REF = /^(?:#\/(?:definitions|components\/schemas)\/)?([^/#]+)$/;

function stepsOf(pointer: string): string[] {
  if (pointer !== '' && !pointer.startsWith('/')) throw new Failure('the part after "#" must start with "/"');
  const decoded = pointer.replace(/(%[\da-f]{2})+/gi, (bytes) =>
    Buffer.from(bytes.replaceAll('%', ''), 'hex').toString(),
  );
  return decoded
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
}

const follow = (root: unknown, steps: string[]): unknown =>
  steps.reduce<unknown>((value, step) => (Array.isArray(value) ? value[Number(step)] : valueAt(value, [step])), root);

function unknownDefinition(name: string, definitions: Definitions): Failure {
  const names = [...definitions.keys()];
  const kind = name.slice(name.lastIndexOf('.') + 1);
  const meant = names.find((known) => known.endsWith(`.${kind}`)) ?? closest(name, names);
  const advice = meant ? `did you mean ${meant}?` : '--from-cluster also knows the APIs that a cluster adds';
  return new Failure(`neither the file nor Kubernetes defines ${JSON.stringify(name)}; ${advice}`);
}

function resolverFor(start: Scope, sources: Sources): Resolver {
  const { definitions } = sources;
  const kubernetes: Scope = { path: '', roots: [] };
  const files = new Map<string, Scope>();
  const wellTyped = new WeakSet<JsonObject>();

  function fileScope(file: string, from: Scope): Scope {
    if (/^[a-z][a-z\d+.-]+:/i.test(file)) {
      throw new Failure("URLs are not fetched: save the file, or use the bare name of one of Kubernetes' definitions");
    }
    const path = isAbsolute(file) ? file : join(dirname(from.path), file);
    const scope = files.get(path) ?? { path, roots: [sources.readFile(path)] };
    files.set(path, scope);
    return scope;
  }

  function checked(value: unknown, path: string): Schema {
    if (!isObject(value)) throw new Failure(`that place in ${path} holds no schema`);
    if (wellTyped.has(value)) return value;
    const faults = decodeInPlace(structuredClone(value), 'JSONSchemaProps');
    if (faults.length > 0) throw new Failure(`${path}: ${faults.join('; ')}`);
    wellTyped.add(value);
    return value;
  }

  /** A file's own definitions come before those of Kubernetes. */
  function locate(ref: string, from: Scope): { scope: Scope; steps: string[]; schema: Schema } {
    const name = DEFINITION_REF.exec(ref)?.[1];
    const hash = ref.includes('#') ? ref.indexOf('#') : ref.length;
    const isBareName = ref === name && (definitions.has(name) || !/\.(ya?ml|json)$/i.test(name));
    if (!isBareName) {
      const scope = hash === 0 ? from : fileScope(ref.slice(0, hash), from);
      const steps = stepsOf(ref.slice(hash + 1));
      const value = scope.roots.map((root) => follow(root, steps)).find((found) => found !== undefined);
      if (value !== undefined) return { scope, steps, schema: checked(value, scope.path) };
      if (name === undefined) throw new Failure(`${scope.path} has nothing at "${ref.slice(hash)}"`);
    }
    const schema = definitions.get(name);
    if (!schema) throw unknownDefinition(name, definitions);
    return { scope: kubernetes, steps: [name], schema };
  }

  const resolverIn =
    (from: Scope): Resolver =>
    (ref, place): Referent => {
      const { scope, steps, schema } = locate(ref, from);
      const name = steps.at(-1) ?? '';
      const target = { id: JSON.stringify([scope.path, steps]), schema, resolve: resolverIn(scope) };
      // A saved copy of Kubernetes' OpenAPI needs the same changes as the one that ships.
      if (scope !== kubernetes && !isBuiltInName(name)) return target;
      const adapted = forCrd(name, schema, place, (inner) => locate(inner, scope).schema);
      return {
        ...target,
        schema: sources.descriptions ? adapted : withoutDescriptions(adapted),
        whenRecursive: ANY_OBJECT,
      };
    };
  return resolverIn(start);
}

function expandVersion(version: CrdVersion, manifest: JsonObject, sources: Sources): CrdVersion {
  const written = version.schema?.openAPIV3Schema;
  if (!written) return version;
  const schema = withIntOrStrings(
    inlineRefs(written, resolverFor({ path: sources.path, roots: [written, manifest] }, sources)),
  );
  if (schema.properties?.metadata) {
    // Kubernetes' own kinds describe this field, and so did v1beta1 CRDs; v1 refuses that.
    const { description: _description, ...metadata } = schema.properties.metadata;
    schema.properties = { ...schema.properties, metadata };
  }
  return { ...version, schema: { ...version.schema, openAPIV3Schema: schema } };
}

/** A v1 or v1beta1 CRD as v1, without references and without status. */
export function expandCrd(manifest: JsonObject, sources: Sources): Crd {
  const { status: _status, ...crd } = toV1(manifest);
  const versions = crd.spec.versions.map((version) => {
    try {
      return expandVersion(version, manifest, sources);
    } catch (error) {
      throw error instanceof Failure ? error.prefixed(`CRD ${crd.metadata.name}, version ${version.name}: `) : error;
    }
  });
  return { ...crd, spec: { ...crd.spec, versions } };
}
