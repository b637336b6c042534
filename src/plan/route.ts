// The controller's choice, made again after each rollout until it settles.
import type { BundleIdentity, ClusterExtension } from '../../api/cluster-extension.ts';
import { choose, type Desired, type Choice } from '../source/choice.ts';
import { identityOfBundle, isSameVersion, bundleOf, type History } from '../revision/history.ts';
import { deprecations, explain } from '../resolve/resolve.ts';
import type { CatalogView } from '../resolve/types.ts';
import { Failure } from '../util/errors.ts';
import { afterRollout } from './baseline.ts';
import { blocks, warns, type Finding, type Rejected } from './report.ts';

export interface Route {
  /** Never empty, unless a finding says why. The only one may be the installed bundle. */
  hops: Desired[];
  /** That of the last hop. */
  catalog?: string;
  availableUpgrade?: BundleIdentity;
  rejected: Rejected[];
  findings: Finding[];
}

/** A bundle is out of reach from most hops, so any other reason for its loss says more. */
function rejectedIn(choices: Choice[], views: CatalogView[], isTaken: (loser: Rejected) => boolean): Rejected[] {
  const losers = new Map<string, Rejected>();
  for (const { request } of choices) {
    for (const { bundle, catalog, reason } of explain(request, views)) {
      const key = JSON.stringify([catalog, bundle.name]);
      const isUnreachable = (text = ''): boolean => text.startsWith('no upgrade edge');
      if (!losers.has(key) || !isUnreachable(reason) || isUnreachable(losers.get(key)?.reason))
        losers.set(key, { ...identityOfBundle(bundle), catalog, reason });
    }
  }
  return [...losers.values()].filter((loser) => !isTaken(loser));
}

function remarksOn({ spec }: ClusterExtension, { package: offered, target }: Desired): Finding[] {
  if (!offered)
    return [warns('resolution', `no catalog offers bundle ${JSON.stringify(target.name)} any more; it stays`)];
  return Object.entries(deprecations(offered, spec.source.catalog.channels, target.name)).flatMap(([scope, message]) =>
    message ? warns('deprecation', `the ${scope} is deprecated: ${message.trim()}`) : [],
  );
}

export function routeOf(extension: ClusterExtension, start: History, views: CatalogView[]): Route {
  const [hops, choices, findings]: [Desired[], Choice[], Finding[]] = [[], [], []];
  for (let history = start; ;) {
    const choice = choose(extension, history, views);
    const { desired } = choice;
    choices.push(choice);
    if (desired instanceof Failure) findings.push(blocks('resolution', desired.message));
    if (desired instanceof Failure || hops.some(({ target }) => isSameVersion(target, desired.target))) break;
    hops.push(desired);
    history = afterRollout(extension, history, desired.target);
  }

  const catalogOf = (desired: Desired): string | undefined =>
    desired.package && views.find((view) => view.package === desired.package)?.name;
  const installed = start.installed && bundleOf(start.installed);
  const isTaken = ({ name, catalog }: Rejected): boolean =>
    hops.some((hop) => hop.target.name === name && catalogOf(hop) === catalog) ||
    (name === installed?.name && !hops.some((hop) => hop.target.name === name));
  const last = hops.at(-1);
  return {
    hops,
    catalog: last && catalogOf(last),
    availableUpgrade: choices.at(-1)?.availableUpgrade,
    rejected: rejectedIn(choices, views, isTaken),
    findings: [...findings, ...(last ? remarksOn(extension, last) : [])],
  };
}
