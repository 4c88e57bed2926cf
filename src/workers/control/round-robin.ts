/** A queue of ids in nested groups. The groups of each level take turns, and within a group the oldest id goes first. */
export class RoundRobin {
  readonly #groups = new Map<string, RoundRobin>();
  readonly #ids = new Set<string>();

  add(id: string, [key, ...inner]: readonly string[]): void {
    if (key === undefined) return void this.#ids.add(id);
    const group = this.#groups.get(key) ?? new RoundRobin();
    this.#groups.set(key, group);
    group.add(id, inner);
  }

  take(): string | undefined {
    for (const id of this.#ids) {
      this.#ids.delete(id);
      return id;
    }
    for (const [key, group] of this.#groups) {
      this.#groups.delete(key);
      const id = group.take();
      if (id === undefined) continue;
      this.#groups.set(key, group);
      return id;
    }
    return undefined;
  }
}
