import type { CatalogPackage } from '../resolve/types.ts';

interface Slot {
  parsed: Promise<CatalogPackage>;
  weight: number;
}

/** Parsed packages by content hash. The least recently used go once their JSON would pass `budget` characters. */
export class PackageCache {
  readonly #slots = new Map<string, Slot>();
  readonly #budget: number;
  #weight = 0;

  constructor(budget: number) {
    this.#budget = budget;
  }

  get(hash: string, parse: () => Promise<CatalogPackage>): Promise<CatalogPackage> {
    const slot = this.#slots.get(hash) ?? this.#fill(hash, parse());
    this.#slots.delete(hash);
    this.#slots.set(hash, slot);
    return slot.parsed;
  }

  #fill(hash: string, parsed: Promise<CatalogPackage>): Slot {
    const slot = { parsed, weight: 0 };
    parsed.then(
      (pkg) => {
        slot.weight = JSON.stringify(pkg).length;
        this.#weight += slot.weight;
        this.#evict(slot);
      },
      () => this.#slots.delete(hash),
    );
    return slot;
  }

  #evict(newest: Slot): void {
    for (const [hash, slot] of this.#slots) {
      if (this.#weight <= this.#budget) return;
      if (slot === newest || slot.weight === 0) continue;
      this.#slots.delete(hash);
      this.#weight -= slot.weight;
    }
  }
}
