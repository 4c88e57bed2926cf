import { join } from 'node:path';
import type { ShippedStream } from '../../model/runners/assignment.js';

/** The folder of one job on its runner. Only what is under `mounts` is ever shown to the container. */
export class Scratch {
  readonly folder: string;
  /** For mounts in RAM that the runner has to read or write too. */
  readonly inMemory: string;

  constructor(jobsFolder: string, uuid: string) {
    this.folder = join(jobsFolder, uuid);
    this.inMemory = `/dev/shm/berth-${uuid}`;
  }

  get roots(): string[] {
    return [this.folder, this.inMemory];
  }

  get mounts(): string {
    return join(this.folder, 'mounts');
  }

  get logs(): string {
    return join(this.folder, 'logs');
  }

  log(stream: ShippedStream): string {
    return join(this.logs, stream);
  }

  /** Where in the `metrics` stream the job's present file begins, if the job has written that file anew. */
  get metricsRecord(): string {
    return join(this.folder, 'metrics-start');
  }

  get relayRecord(): string {
    return join(this.folder, 'relay.json');
  }

  /** A marker file: the control process expects a report on this workspace's files, even if the container is gone. */
  get workspaceMark(): string {
    return join(this.folder, 'workspace');
  }

  get tunnel(): string {
    return join(this.folder, 'tunnel');
  }

  get hosts(): string {
    return join(this.folder, 'hosts');
  }

  /** The files that name the job's account, and its home if it has none on a host folder. */
  get account(): string {
    return join(this.folder, 'account');
  }

  /** How many volumes hold the job's host folders. */
  get pinsRecord(): string {
    return join(this.folder, 'pins');
  }

  get logShimRecord(): string {
    return join(this.folder, 'keeper.json');
  }

  /** Docker's events about the container, as its log shims saw them. */
  get eventsRecord(): string {
    return join(this.folder, 'events.jsonl');
  }

  /** Exists once Berth itself may have had Docker send the job this signal. */
  ownSignalMark(signal: number | 'any'): string {
    return join(this.folder, `own-signal-${signal}`);
  }

  /** The job's parent cgroup, on cgroup v2. */
  get cgroupRecord(): string {
    return join(this.folder, 'cgroup.json');
  }

  /** Exists once Docker has been found down while the job ran. */
  get dockerLostMark(): string {
    return join(this.folder, 'docker-lost');
  }

  /** The files of the latest checkpoint, with their stamps and segments. */
  get savedFilesRecord(): string {
    return join(this.folder, 'checkpoint.json');
  }

  get openFilesRecord(): string {
    return join(this.folder, 'open-files.json');
  }

  get stopNotesRecord(): string {
    return join(this.folder, 'open-at-stop.json');
  }

  get signalNoteRecord(): string {
    return join(this.folder, 'signal-note.json');
  }

  /** Copies of the checkpoint folder's changed files, while they are being sent. */
  get checkpointCopies(): string {
    return join(this.folder, 'checkpoint-copies');
  }

  /** Copies of the image's files that links in the output lead to. */
  get copies(): string {
    return join(this.folder, 'copies');
  }
}
