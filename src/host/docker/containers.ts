import { setTimeout as sleep } from 'node:timers/promises';
import { dockerName } from '../../model/ids.js';
import { type DockerEngine, DockerError, ignoreNotFound } from './engine.js';

export interface DockerState {
  Status: 'created' | 'running' | 'paused' | 'restarting' | 'removing' | 'exited' | 'dead';
  Running: boolean;
  Paused: boolean;
  OOMKilled: boolean;
  ExitCode: number;
  /** Why the container could not start. */
  Error: string;
  StartedAt: string;
  FinishedAt: string;
}

interface StopConfig {
  /** The image's STOPSIGNAL. */
  StopSignal?: string;
  Labels: Record<string, string> | null;
}

const STARTING_CHECK_MS = 50;

const stopSignalOf = ({ Labels, StopSignal }: StopConfig) => Labels?.['berth.stop_signal'] || StopSignal || 'SIGTERM';

/** Operations on Docker containers. Each does nothing if the container is already in the wanted state, or gone. */
export class Containers {
  constructor(private readonly engine: DockerEngine) {}

  /** Returns Docker's id. */
  async create(name: string, config: object): Promise<string> {
    return (await this.engine.json<{ Id: string }>('POST', '/containers/create', { query: { name }, json: config })).Id;
  }

  async inspect(name: string): Promise<(DockerState & { id: string; stopSignal: string }) | undefined> {
    const found = await this.engine
      .json<{ Id: string; State: DockerState; Config: StopConfig }>('GET', `/containers/${name}/json`)
      .catch(ignoreNotFound);
    return found && { ...found.State, id: found.Id, stopSignal: stopSignalOf(found.Config) };
  }

  /** Finds the Docker name from the uuid alone. A workspace's container is named differently from a job's. */
  async nameOf(uuid: string): Promise<string> {
    return dockerName({ uuid, workspace_uuid: await this.inspect(dockerName({ uuid, workspace_uuid: true })) });
  }

  /**
   * Waits for the container to start in Docker. The database says Running a moment earlier, and a signal or an exec
   * sent in that gap would be lost.
   */
  async nameOnceStarted(uuid: string, signal: AbortSignal): Promise<string> {
    const name = await this.nameOf(uuid);
    while ((await this.inspect(name))?.Status === 'created') await sleep(STARTING_CHECK_MS, undefined, { signal });
    return name;
  }

  /** The uuids of the containers that this runner has made. */
  async ofRunner(runnerUuid: string): Promise<string[]> {
    const query = { all: 'true', filters: JSON.stringify({ label: [`berth.runner=${runnerUuid}`] }) };
    const listed = await this.engine.json<{ Labels: Record<string, string> }[]>('GET', '/containers/json', { query });
    return listed.flatMap(({ Labels }) => Labels['berth.container'] ?? []);
  }

  pause(name: string): Promise<void> {
    return this.whileNeeded(name, 'pause', ({ Running, Paused }) => Running && !Paused);
  }

  resume(name: string): Promise<void> {
    return this.whileNeeded(name, 'unpause', ({ Paused }) => Paused);
  }

  /** A frozen process cannot act on a signal. Docker thaws it after a KILL, so that it cannot run in between. */
  async kill(name: string, signal: 'SIGTERM' | 'SIGKILL'): Promise<void> {
    if (signal !== 'SIGKILL') await this.resume(name);
    await this.whileNeeded(name, `kill?signal=${signal}`, ({ Running }) => Running);
    await this.resume(name);
  }

  /** Without `force`, Docker refuses if it is running. The image's anonymous volumes go with it. */
  async remove(name: string, force: boolean): Promise<void> {
    const query = { force: String(force), v: 'true' };
    await this.engine.json('DELETE', `/containers/${name}`, { query }).catch(ignoreNotFound);
  }

  private async whileNeeded(name: string, action: string, isNeeded: (state: DockerState) => boolean): Promise<void> {
    const needed = async () => {
      const state = await this.inspect(name);
      return state !== undefined && isNeeded(state);
    };
    if (!(await needed())) return;
    try {
      await this.engine.json('POST', `/containers/${name}/${action}`);
    } catch (error) {
      // The container may have exited since the check.
      if (!(error instanceof DockerError) || (await needed())) throw error;
    }
  }
}
