// The controller's next step, taken again after each rollout until it settles.
import type { AvailableUpgrade, ClusterExtension } from '../../api/cluster-extension.ts';
import type { FailureCode } from '../../api/failures.ts';
import { nextStep, type Decision, type Observed } from '../install/next-step.ts';
import { deprecations, explain } from '../resolve/resolve.ts';
import type { CatalogView } from '../resolve/types.ts';
import { amended } from '../revision/amend.ts';
import { bundleOf, historyOf, identityOfBundle, isSameVersion } from '../revision/history.ts';
import { requestOf } from '../source/catalog.ts';
import type { Choice, Desired } from '../install/choice.ts';
import { Failure } from '../util/errors.ts';
import { afterRollout, type Baseline } from './baseline.ts';
import type { Settings } from './context.ts';
import { blocks, warns, type Check, type Finding, type Rejected } from './report.ts';

export interface Stop extends Decision {
  desired: Desired;
  /** The account is new to the installed revision. */
  hasNewAccount: boolean;
}

export interface Route {
  /** Never empty, unless a finding says why. The only one may be the installed bundle. */
  stops: Stop[];
  /** That of the last stop. */
  catalog?: string;
  availableUpgrade?: AvailableUpgrade;
  rejected: Rejected[];
  findings: Finding[];
}

/** Any other failure that holds an extension up is one of resolution. */
const CHECK_OF: Partial<Record<FailureCode, Check>> = {
  RolledBack: 'state',
  NameTaken: 'state',
  AdoptionFailed: 'state',
  AccountRequired: 'permissions',
  InvalidConfiguration: 'configuration',
};

const asFinding = ({ code, message }: Failure): Finding => blocks(CHECK_OF[code] ?? 'resolution', message);

/** A bundle is out of reach from most stops, so any other reason for its loss says more. */
function rejectedIn(choices: Choice[], views: CatalogView[], isTaken: (loser: Rejected) => boolean): Rejected[] {
  const losers = new Map<string, { loser: Rejected; isUnreachable?: boolean }>();
  for (const { request } of choices) {
    for (const { bundle, catalog, reason, isUnreachable } of explain(request, views)) {
      const key = JSON.stringify([catalog, bundle.name]);
      if (!losers.has(key) || !isUnreachable || losers.get(key)?.isUnreachable)
        losers.set(key, { loser: { ...identityOfBundle(bundle), catalog, reason }, isUnreachable });
    }
  }
  return [...losers.values()].map(({ loser }) => loser).filter((loser) => !isTaken(loser));
}

function remarksOn(extension: ClusterExtension, { package: offered, bundle }: Desired): Finding[] {
  if (!offered)
    return [warns('resolution', `no catalog offers bundle ${JSON.stringify(bundle.name)} any more; it stays`)];
  return Object.entries(deprecations(offered, requestOf(extension).channels, bundle.name)).flatMap(
    ([scope, message]) => (message ? warns('deprecation', `the ${scope} is deprecated: ${message.trim()}`) : []),
  );
}

function follow(start: Observed): Pick<Route, 'stops' | 'findings'> & { choices: Choice[] } {
  const [stops, choices, findings]: [Stop[], Choice[], Finding[]] = [[], [], []];
  let [{ extension, history }, hasNewAccount] = [start, false];
  for (;;) {
    const decision = nextStep({ ...start, extension, history });
    const { step, choice } = decision;
    if (step.kind === 'uninstall') {
      findings.push(blocks('state', 'the extension is being uninstalled; apply it again once it is gone'));
      extension = { ...extension, metadata: { ...extension.metadata, deletionTimestamp: undefined } };
      continue;
    }
    if (step.kind === 'amend') {
      const changed = new Map(step.amendments.map((it) => [it.revision, amended(extension, it)]));
      history = historyOf(history.all.map((revision) => changed.get(revision) ?? revision));
      hasNewAccount ||= step.recheck.length > 0;
      continue;
    }
    if (step.kind === 'hold') findings.push(asFinding(step.failure));
    if (!choice) return { stops, choices, findings };
    const { desired } = choice;
    choices.push(choice);
    if (desired instanceof Failure) return { stops, choices, findings: [...findings, asFinding(desired)] };
    if (stops.some((stop) => isSameVersion(stop.desired.bundle, desired.bundle))) return { stops, choices, findings };
    stops.push({ ...decision, desired, hasNewAccount });
    history = afterRollout(extension, history, desired.bundle);
  }
}

export function routeOf(
  { extension, history }: Pick<Baseline, 'extension' | 'history'>,
  found: CatalogView[] | Failure,
  settings: Settings,
  invalid?: Failure,
): Route {
  const views = found instanceof Failure ? [] : found;
  const { stops, choices, findings } = follow({
    extension,
    history,
    damaged: [],
    hasRestoredSecrets: false,
    helmRecords: [],
    catalogs: found,
    invalid,
    certProvider: settings.certProvider,
    accountMode: settings.serviceAccount,
    // A plan takes each rollout to succeed.
    deadlineMs: Infinity,
    now: Date.now(),
  });

  const path = stops.map(({ desired }) => desired);
  const catalogOf = (desired: Desired): string | undefined =>
    desired.package && views.find((view) => view.package === desired.package)?.name;
  const installed = history.installed && bundleOf(history.installed);
  const isTaken = ({ name, catalog }: Rejected): boolean =>
    path.some((desired) => desired.bundle.name === name && catalogOf(desired) === catalog) ||
    (name === installed?.name && !path.some(({ bundle }) => bundle.name === name));
  const last = path.at(-1);
  return {
    stops,
    catalog: last && catalogOf(last),
    availableUpgrade: choices.at(-1)?.availableUpgrade,
    rejected: rejectedIn(choices, views, isTaken),
    findings: [...findings, ...(last ? remarksOn(extension, last) : [])],
  };
}
