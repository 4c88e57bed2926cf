import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import ssh2 from 'ssh2';
import { hasCode, ignoreMissing } from '../../model/refusal.js';
import { HOST_SUFFIX } from './names.js';

/** The user's own OpenSSH settings, and Berth's folder beside them. */
export function sshFiles() {
  const folder = join(homedir(), '.ssh', 'berth');
  return {
    folder,
    userConfig: join(folder, '..', 'config'),
    config: join(folder, 'config'),
    hostKey: join(folder, 'host_key'),
    knownHosts: join(folder, 'known_hosts'),
  };
}

/** The key with which `berth ssh --stdio` signs. It opens nothing: the protocol just demands one. */
export async function ensureHostKey(): Promise<string> {
  const { folder, hostKey, knownHosts } = sshFiles();
  await mkdir(folder, { recursive: true, mode: 0o700 });
  // Not Ed25519: ssh2 cannot read back such a key of its own if it begins with a zero byte.
  if (!(await readFile(hostKey).catch(ignoreMissing)))
    await writeFile(hostKey, ssh2.utils.generateKeyPairSync('ecdsa', { bits: 256 }).private, {
      mode: 0o600,
      flag: 'wx',
    }).catch((error) => {
      if (!hasCode(error, 'EEXIST')) throw error;
    });
  const text = await readFile(hostKey, 'utf8');
  const key = ssh2.utils.parseKey(text);
  if (!key || key instanceof Error) throw new Error(`${hostKey} is damaged; delete it, and run "berth ssh-config"`);
  const known = `*${HOST_SUFFIX} ${key.type} ${key.getPublicSSH().toString('base64')}\n`;
  if ((await readFile(knownHosts, 'utf8').catch(ignoreMissing)) !== known)
    await writeFile(knownHosts, known, { mode: 0o600 });
  return text;
}
