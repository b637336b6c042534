// Picks objects of a revision by a target, as Kustomize and Flux write one.
import type { IgnoreRule, ObjectSelector } from '../../api/cluster-extension.ts';
import { groupOf, type KubeObject } from '../../api/object.ts';
import { patternsFor } from '../crd/data/patterns.ts';
import { labelMatcher, parseSelector } from '../kube/selector.ts';
import { Failure } from '../util/errors.ts';

type Matcher = (object: KubeObject) => boolean;

const PARTS = {
  group: ({ apiVersion }) => groupOf(apiVersion),
  version: ({ apiVersion }) => apiVersion.slice(apiVersion.indexOf('/') + 1),
  kind: ({ kind }) => kind,
  name: ({ metadata }) => metadata.name,
  namespace: ({ metadata }) => metadata.namespace ?? '',
} satisfies Partial<Record<keyof ObjectSelector, (object: KubeObject) => string>>;

async function textMatcher(pattern: string, owner: object): Promise<(text: string) => boolean> {
  // A plain word should not cost the loading of the engine.
  if (/^[\w-]+$/.test(pattern)) return (text) => text === pattern;
  const compiled = (await patternsFor(owner))(pattern);
  if (!compiled) throw new Failure(`${JSON.stringify(pattern)} is not a regular expression`);
  return (text) => compiled.matches(text);
}

/** Throws if a pattern or selector is invalid. */
export async function objectMatcher(target: ObjectSelector = {}): Promise<Matcher> {
  const matchesLabels = labelMatcher(parseSelector(target.labelSelector ?? ''));
  const matchesAnnotations = labelMatcher(parseSelector(target.annotationSelector ?? ''));
  const tests: Matcher[] = [
    ({ metadata }) => matchesLabels(metadata.labels) && matchesAnnotations(metadata.annotations),
  ];
  for (const [part, read] of Object.entries(PARTS)) {
    const pattern = target[part as keyof typeof PARTS];
    const matches = pattern && (await textMatcher(pattern, target));
    if (matches) tests.push((object) => matches(read(object)));
  }
  return (object) => tests.every((test) => test(object));
}

/** A rule whose target is invalid matches nothing, so that it cannot hold up a repair or a rollback. */
export async function ignoredPaths(rules: IgnoreRule[], object: KubeObject): Promise<string[]> {
  const matchers = await Promise.all(rules.map(({ target }) => objectMatcher(target).catch(() => undefined)));
  return rules.flatMap(({ paths }, index) => (matchers[index]?.(object) ? paths : []));
}
