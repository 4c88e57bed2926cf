import { JobFailure } from '../../model/failure.js';
import type { Image } from '../../model/image.js';
import { SingleFlight } from '../single-flight.js';
import { DockerError, type Engine } from './engine.js';

interface Inspection {
  Id: string;
  Config: { Entrypoint?: string[] | null; Cmd?: string[] | null; WorkingDir?: string } | null;
}

/** A registry's ways of saying that asking again will not help. */
const FINAL_ANSWER =
  /not found|manifest unknown|denied|unauthorized|invalid reference|no matching manifest|must be lowercase/i;

export class Images {
  readonly #pulls = new SingleFlight<string>();

  constructor(private readonly engine: Engine) {}

  async find(name: string): Promise<Image | undefined> {
    try {
      const { Id, Config } = await this.engine.json<Inspection>('GET', `/images/${name}/json`);
      return {
        id: Id,
        entrypoint: Config?.Entrypoint ?? [],
        command: Config?.Cmd ?? [],
        workdir: Config?.WorkingDir || '/',
      };
    } catch (error) {
      if (error instanceof DockerError && error.status < 500) return undefined;
      throw error;
    }
  }

  /** The local image of this name, pulled first if there is none. `lastTry` makes any failure final. */
  async sync(name: string, signal: AbortSignal, lastTry: boolean): Promise<Image> {
    return (await this.find(name)) ?? this.pull(name, signal, lastTry);
  }

  /** The very image that a job was resolved to. Its name only helps to get it back if it has been removed. */
  async syncExact(id: string, name: string, signal: AbortSignal, lastTry: boolean): Promise<Image> {
    const image = (await this.find(id)) ?? (await this.pull(name, signal, lastTry));
    if (image.id !== id) throw new JobFailure('image', `image ${id} is gone, and ${name} now means another image`);
    return image;
  }

  private async pull(name: string, signal: AbortSignal, lastTry: boolean): Promise<Image> {
    if (/^(sha256:)?[0-9a-f]{64}$/.test(name)) throw new JobFailure('image', `there is no image ${name}`);
    try {
      await this.#pulls.run(name, signal, (shared) => this.engine.cli(['pull', '--quiet', '--', name], shared));
    } catch (error) {
      if (!(error instanceof DockerError) || !(lastTry || FINAL_ANSWER.test(error.message))) throw error;
      throw new JobFailure('image', `the image ${name} is not on the runner, and cannot be pulled: ${error.message}`);
    }
    const image = await this.find(name);
    if (!image) throw new JobFailure('image', `the image ${name} was removed as soon as it had been pulled`);
    return image;
  }
}
