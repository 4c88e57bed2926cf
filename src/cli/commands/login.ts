import { mkdir } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { findConnection, Home } from '../../client/local/home.js';
import { writeSecret } from '../../client/local/secret.js';
import { Client } from '../../client/sdk/client.js';
import { say } from '../output.js';

export async function login(url: string, options: { ca?: string }): Promise<void> {
  const token = await readToken();
  if (!token) throw new Error('no token was given. An admin makes one with "berth user add NAME".');
  const connection = findConnection({ url, token, ca: options.ca });
  const { username } = await new Client({ url, token, ca: connection.ca }).currentUser();
  const home = new Home();
  await mkdir(home.folder, { recursive: true, mode: 0o700 });
  await writeSecret(home.loginFile, JSON.stringify(connection));
  say(`logged in to ${url} as ${username}. To log out, delete ${home.loginFile}`);
}

/** Reads the token from stdin without echo. An argument would show in `ps` and in the shell's history. */
async function readToken(): Promise<string | undefined> {
  const terminal = process.stdin.isTTY;
  if (terminal) process.stderr.write('Token: ');
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const lines = createInterface({ input: process.stdin, output: nowhere, terminal });
  const { value } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  if (terminal) process.stderr.write('\n');
  return (value as string | undefined)?.trim();
}
