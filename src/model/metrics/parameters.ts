import type { ContainerRequest } from '../records/records.js';

const MAX_PARAMETERS = 50;
const MAX_LENGTH = 500;
/** No more of a job's variables or arguments are compared. */
const MAX_COMPARED = 2000;

type Member = Pick<ContainerRequest, 'name' | 'environment' | 'command'>;
type Settings = Map<string, string>;

/**
 * Finds what differs between the jobs of a batch: their variables or, if those are all alike, their commands' options.
 * Nothing is stored for it, so it works for any batch, however that was submitted.
 */
export class Parameters {
  readonly #variables = new Differences();
  readonly #options = new Differences();

  add({ name, environment, command }: Member): void {
    const variables = new Map(Object.entries(environment).slice(0, MAX_COMPARED));
    // `berth sweep` names its jobs as in "sweep[LR=0.1,SEED=1]". That has the user's order, and single values too.
    if (this.#variables.isEmpty)
      for (const [, named = ''] of name?.matchAll(/[[,](\w+)=/g) ?? [])
        if (variables.has(named)) this.#variables.include(named);
    this.#variables.add(variables);
    this.#options.add(optionsOf(command ?? []));
  }

  get names(): string[] {
    return [...this.chosen.names].map(clipped);
  }

  /** The values of the job that was added at this index, in the order of `names`. */
  valuesOf(index: number): (string | null)[] {
    return this.chosen.valuesOf(index);
  }

  private get chosen(): Differences {
    return this.#variables.names.size > 0 ? this.#variables : this.#options;
  }
}

/** Keeps the first job's settings, and of each later job only those that differ from them. */
class Differences {
  readonly names = new Set<string>();
  #first: Settings | undefined;
  readonly #changes: Map<string, string | null>[] = [];

  get isEmpty(): boolean {
    return !this.#first;
  }

  include(name: string): boolean {
    if (this.names.size < MAX_PARAMETERS) this.names.add(name);
    return this.names.has(name);
  }

  add(settings: Settings): void {
    this.#first ??= settings;
    const changes = new Map<string, string | null>();
    for (const name of new Set([...this.#first.keys(), ...settings.keys()])) {
      const value = settings.get(name);
      if (value !== this.#first.get(name) && this.include(name))
        changes.set(name, value === undefined ? null : clipped(value));
    }
    this.#changes.push(changes);
  }

  valuesOf(index: number): (string | null)[] {
    const changes = this.#changes[index];
    return [...this.names].map((name) => {
      const value = changes?.has(name) ? changes.get(name) : this.#first?.get(name);
      return typeof value === 'string' ? clipped(value) : null;
    });
  }
}

/** Reads `--lr 0.1`, `--lr=0.1`, `lr=0.1` and `--amp`. */
function optionsOf(command: string[]): Settings {
  const options: Settings = new Map();
  for (const [at, word] of command.slice(0, MAX_COMPARED).entries()) {
    const [, dashes, name, value] = /^(--)?([A-Za-z_][\w.-]{0,99})(?:=(\S*))?$/.exec(word) ?? [];
    const next = command[at + 1];
    if (name && value !== undefined) options.set(name, value);
    else if (name && dashes) options.set(name, next === undefined || next.startsWith('--') ? 'true' : next);
  }
  return options;
}

const clipped = (text: string) => (text.length > MAX_LENGTH ? `${text.slice(0, MAX_LENGTH)}…` : text);
