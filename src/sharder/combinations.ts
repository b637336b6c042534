// The combinations in use, and the choice of a free one that overlaps them least.
import { combinationOf } from './api.ts';

interface Entry {
  groups: Group[];
  holders: Set<string>;
  /** How many groups it shares with the choice being built. Zero between searches. */
  overlap: number;
}

interface Group {
  name: string;
  /** Its place in a search's table of costs. */
  index: number;
  entries: Set<Entry>;
}

interface Choice {
  groups: string[];
  cost: number;
}

/** Greedy searches, each with its own noise, of which the cheapest wins. */
const SEARCHES = 8;

export function binomial(n: number, k: number): number {
  let result = k > n ? 0 : 1;
  for (let i = 1; i <= Math.min(k, n - k); i++) result = (result * (n - i + 1)) / i;
  return Math.round(result);
}

export class Combinations {
  readonly #entries = new Map<string, Entry>();
  readonly #groups = new Map<string, Group>();

  /** A combination is in use while it has any holder. */
  add(groups: readonly string[], holder: string): void {
    const key = combinationOf(groups);
    const entry = this.#entries.get(key) ?? { groups: this.#named(groups), holders: new Set(), overlap: 0 };
    this.#entries.set(key, entry);
    entry.holders.add(holder);
    for (const group of entry.groups) group.entries.add(entry);
  }

  remove(groups: readonly string[], holder: string): void {
    const key = combinationOf(groups);
    const entry = this.#entries.get(key);
    if (!entry?.holders.delete(holder) || entry.holders.size > 0) return;
    this.#entries.delete(key);
    for (const group of entry.groups) group.entries.delete(entry);
  }

  holdersOf(groups: readonly string[]): string[] {
    return [...(this.#entries.get(combinationOf(groups))?.holders ?? [])];
  }

  /** The most groups that this combination has in common with any other. */
  worstOverlap(groups: readonly string[]): number {
    const own = this.#entries.get(combinationOf(groups));
    const shared = new Map<Entry, number>();
    let worst = 0;
    for (const entry of this.#named(groups).flatMap(({ entries }) => [...entries])) {
      const count = (shared.get(entry) ?? 0) + 1;
      shared.set(entry, count);
      if (entry !== own) worst = Math.max(worst, count);
    }
    return worst;
  }

  /** A free combination, sorted. Undefined only if there is none. */
  choose(available: readonly string[], size: number, random = Math.random): string[] | undefined {
    const groups = this.#named(available);
    if (this.#isFull(groups, size)) return undefined;
    let best: Choice | undefined;
    for (let search = 0; search < SEARCHES; search++) {
      const { choice, backtracked } = this.#search(groups, size, random);
      if (choice && choice.cost < (best?.cost ?? Infinity)) best = choice;
      // Few are left, so searches are long and there is little to choose between.
      if (backtracked) break;
    }
    return best?.groups.sort();
  }

  #named(names: readonly string[]): Group[] {
    return names.map((name) => {
      const group = this.#groups.get(name) ?? { name, index: this.#groups.size, entries: new Set() };
      this.#groups.set(name, group);
      return group;
    });
  }

  #isFull(groups: Group[], size: number): boolean {
    const possible = binomial(groups.length, size);
    if (possible > this.#entries.size) return false;
    const available = new Set(groups);
    const counts = (entry: Entry): boolean =>
      entry.groups.length === size && entry.groups.every((group) => available.has(group));
    return [...this.#entries.values()].filter(counts).length >= possible;
  }

  /**
   * Adds the cheapest group until the choice is complete, and backs up if that one is taken. It meets no combination
   * twice, so it passes over at most those in use. Sharing one more group with any one entry costs more than all
   * lesser overlaps together.
   */
  #search(groups: Group[], size: number, random: () => number): { choice?: Choice; backtracked: boolean } {
    const base = 2 * size * (this.#entries.size + 1);
    const weights = Array.from({ length: size + 1 }, (_, overlap) => base ** overlap);
    const costIn = (costs: Float64Array, group: Group): number => costs[group.index] ?? 0;
    let backtracked = false;

    const extend = (chosen: Choice, candidates: Group[], costs: Float64Array): Choice | undefined => {
      const missing = size - chosen.groups.length;
      const ordered = candidates.toSorted((a, b) => costIn(costs, a) - costIn(costs, b));
      for (const [position, group] of ordered.slice(0, ordered.length - missing + 1).entries()) {
        const longer = { groups: [...chosen.groups, group.name], cost: chosen.cost + costIn(costs, group) };
        if (missing === 1) {
          if (!this.#entries.has(combinationOf(longer.groups))) return longer;
          continue;
        }
        const raised = costs.slice();
        for (const entry of group.entries) {
          const rise = (weights[entry.overlap + 1] ?? 0) - (weights[entry.overlap++] ?? 0);
          for (const member of entry.groups) raised[member.index] = costIn(raised, member) + rise;
        }
        const found = extend(longer, ordered.slice(position + 1), raised);
        for (const entry of group.entries) entry.overlap--;
        if (found) return found;
        backtracked = true;
      }
      return undefined;
    };

    // Without noise, replicas that choose at the same moment would all reach for the same least-used groups.
    const loads = Float64Array.from(
      this.#groups.values(),
      ({ entries }) => entries.size + random() * (entries.size + 1),
    );
    return { choice: extend({ groups: [], cost: 0 }, groups, loads), backtracked };
  }
}
