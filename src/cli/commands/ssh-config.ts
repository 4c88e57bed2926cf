import { access, chmod, constants, lstat, readFile, realpath, rm, rmdir, stat, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { Home } from '../../client/local/home.js';
import { writeSecret } from '../../client/local/secret.js';
import { hasCode, ignoreMissing, invalid, messageOf } from '../../model/refusal.js';
import { writeAtomically } from '../../streams/atomic-write.js';
import { say } from '../output.js';
import { hostBlock, INCLUDE, withInclude, withoutInclude } from '../ssh/config.js';
import { ensureHostKey, sshFiles } from '../ssh/folder.js';

export async function sshConfig({ print, remove }: { print?: boolean; remove?: boolean }): Promise<void> {
  const { folder, userConfig, config, hostKey, knownHosts } = sshFiles();
  if (remove) {
    await edit(userConfig, withoutInclude, `Remove the line "${INCLUDE}" from it yourself.`);
    for (const path of [config, hostKey, knownHosts]) await rm(path, { force: true });
    // Files that the user has put there stay.
    await rmdir(folder).catch(() => {});
    return say(`removed Berth's settings from ${userConfig}`);
  }

  const { BERTH_HOME, XDG_DATA_HOME, BERTH_URL, BERTH_TOKEN } = process.env;
  const block = hostBlock({
    // Whole paths, since an editor that is started from the desktop has neither the shell's PATH nor its variables.
    command: [process.execPath, fileURLToPath(new URL('../main.js', import.meta.url))],
    home: BERTH_HOME || XDG_DATA_HOME ? new Home().folder : undefined,
    knownHosts,
    platform: process.platform,
  });
  await ensureHostKey();
  if (print) return void process.stdout.write(block);
  await writeSecret(config, `# "berth ssh-config" writes this file anew each time.\n${block}`);
  await edit(userConfig, withInclude, `Put the line "${INCLUDE}" at its top yourself.`);
  say(`${userConfig} includes ${config}. Try "ssh NAME.berth" with a running job or workspace`);
  if (BERTH_URL || BERTH_TOKEN)
    say('an editor may not see your BERTH_URL and BERTH_TOKEN; "berth login URL" saves them for it');
}

/** A link to the file stays a link, as in a folder of dotfiles, and the file keeps its mode. */
async function edit(path: string, change: (config: Buffer) => Buffer, advice: string): Promise<void> {
  try {
    const before = await readFile(path).catch(ignoreMissing);
    const after = change(before ?? Buffer.alloc(0));
    if (after.equals(before ?? Buffer.alloc(0))) return;
    if (!before) {
      if (await lstat(path).catch(ignoreMissing)) throw invalid('it is a link that leads nowhere');
      return await writeFile(path, after, { mode: 0o600, flag: 'wx' });
    }
    const real = await realpath(path);
    await access(real, constants.W_OK);
    const { mode, nlink, uid } = await stat(real);
    // A new file would leave its other names behind, or have another owner.
    if (nlink > 1 || uid !== (process.getuid?.() ?? uid)) return await writeFile(real, after, { flush: true });
    await writeAtomically(real, after, { mode: 0o600, flush: true });
    await chmod(real, mode & 0o777);
  } catch (error) {
    const why = hasCode(error, 'EACCES', 'EPERM', 'EROFS') ? 'it is read-only' : messageOf(error);
    throw invalid(`cannot change ${path}: ${why}.\n${advice}`);
  }
}
