/** Names grouped by a key that can change, kept in step with a watch. */
export class Index {
  readonly #groups = new Map<string, Set<string>>();

  move(name: string, from: string | undefined, to: string | undefined): void {
    if (from === to) return;
    const left = from === undefined ? undefined : this.#groups.get(from);
    left?.delete(name);
    if (from !== undefined && left?.size === 0) this.#groups.delete(from);
    if (to !== undefined) this.#groups.set(to, (this.#groups.get(to) ?? new Set<string>()).add(name));
  }

  get(key: string): string[] {
    return [...(this.#groups.get(key) ?? [])];
  }
}
