import { readBundle } from '../../../src/bundle/read.ts';
import { renderBundle, type RenderOptions } from '../../../src/bundle/render.ts';
import { directoryTree } from '../../../src/util/file-tree.ts';
import { type TestBundle, writeBundle } from '../../support/bundles.ts';
import { scratch, writeFiles } from '../../support/cli.ts';
import type { Live } from '../../support/cluster.ts';

/** The directory of a bundle of package `demo`, with `files` written over it. */
export const bundleDir = (bundle: Partial<TestBundle> = {}, files = {}) =>
  writeFiles(writeBundle(scratch(), { package: 'demo', ...bundle }), files);

export const read = (bundle?: Partial<TestBundle>, files?: object) =>
  readBundle(directoryTree(bundleDir(bundle, files)));

export const render = async (bundle?: Partial<TestBundle>, options: Partial<RenderOptions> = {}): Promise<Live[]> =>
  renderBundle(await read(bundle), { namespace: 'ops', certProvider: 'builtin', ...options });

export const ofKind = (objects: Live[], kind: string) => objects.filter((object) => object.kind === kind);

export const podOf = (objects: Live[]) => ofKind(objects, 'Deployment')[0].spec.template.spec;

/** A bundle with these deployments, by name, each given its Pod spec. */
export function withPods(pods: Record<string, object>): Partial<TestBundle> {
  const deployments = Object.entries(pods).map(([name, spec]) => {
    const labels = { app: name.slice(-20) };
    return { name, spec: { selector: { matchLabels: labels }, template: { metadata: { labels }, spec } } };
  });
  return { csv: { spec: { install: { spec: { deployments } } } } };
}
