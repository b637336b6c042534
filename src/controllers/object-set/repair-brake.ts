const WINDOW_MS = 10_000;
const MAX_REPAIRS = 20;

/** Another controller may undo each repair at once. This keeps such a fight from flooding the API server. */
export class RepairBrake {
  readonly #windows = new Map<string, { endsAt: number; repairs: number }>();

  count(key: string): void {
    const now = Date.now();
    for (const [other, { endsAt }] of this.#windows) if (endsAt <= now) this.#windows.delete(other);
    const window = this.#windows.get(key) ?? { endsAt: now + WINDOW_MS, repairs: 0 };
    window.repairs++;
    this.#windows.set(key, window);
  }

  isOn(key: string): boolean {
    const window = this.#windows.get(key);
    return !!window && window.repairs >= MAX_REPAIRS && window.endsAt > Date.now();
  }
}
