import { join } from 'node:path';
import type { LogStream } from '../../model/assignment.js';

/** The folder of one job on its runner. Only what is under `mounts` is ever shown to the container. */
export class Scratch {
  readonly folder: string;

  constructor(jobsFolder: string, uuid: string) {
    this.folder = join(jobsFolder, uuid);
  }

  get mounts(): string {
    return join(this.folder, 'mounts');
  }

  get logs(): string {
    return join(this.folder, 'logs');
  }

  log(stream: LogStream): string {
    return join(this.logs, stream);
  }

  /** A hard link to the file that a stream is sent to. The job can replace the file's own name, but not this one. */
  redirect(stream: LogStream): string {
    return join(this.mounts, `${stream}.link`);
  }

  get hosts(): string {
    return join(this.folder, 'hosts');
  }

  get keeperRecord(): string {
    return join(this.folder, 'keeper.json');
  }

  /** Exists once Docker has been found down while the job ran. */
  get dockerLostMark(): string {
    return join(this.folder, 'docker-lost');
  }

  /** Copies of the image's files that links in the output lead to. */
  get copies(): string {
    return join(this.folder, 'copies');
  }
}
