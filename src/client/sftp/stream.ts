import { type Readable, Writable } from 'node:stream';
import { SFTP_COMMAND } from '../../model/runners/sftp-command.js';
import { BerthError } from '../errors.js';
import type { CallOptions } from '../sdk/options.js';
import type { Exec } from '../sdk/sessions.js';

export interface SftpOptions extends CallOptions {
  /** A user of the container's. By default it is the one that the container runs as. */
  user?: string | undefined;
}

/** Joins two streams to a container's SFTP server. Returns once `requests` has ended, and the server with it. */
export async function runSftpServer(
  exec: Exec,
  requests: Readable,
  replies: Writable,
  { user, signal }: SftpOptions,
): Promise<void> {
  let isSftp: boolean | undefined;
  let complaint = '';
  const stdout = new Writable({
    write(bytes: Buffer, _, done) {
      // A packet begins with a zero. An older runner looks for the command in the image, and sends Docker's error.
      isSftp ??= bytes[0] === 0;
      if (isSftp) replies.write(bytes, () => done());
      else done();
    },
  });
  const stderr = new Writable({
    write(bytes: Buffer, _, done) {
      complaint += bytes;
      done();
    },
  });
  const exitCode = await exec([SFTP_COMMAND], { stdin: requests, stdout, stderr, user, signal });
  if (isSftp === false || complaint.includes(`"${SFTP_COMMAND}"`))
    throw new BerthError('its runner is too old to copy files; an admin has to upgrade it');
  if (exitCode !== 0)
    throw new BerthError(complaint.trim() || `the transfer was killed (${exitCode}); the container may have stopped`);
}
