import { invalid } from '../../model/refusal.js';
import { loginCommand } from '../ssh/login.js';
import { exec } from './exec.js';

interface Options {
  tty?: boolean;
  stdin: boolean;
  user?: string;
  stdio?: boolean;
  home?: string;
}

export async function ssh(id: string, words: string[], { tty, stdin, user, stdio, home }: Options): Promise<void> {
  if (home) process.env.BERTH_HOME ||= home;
  const line = (words[0] === '--' ? words.slice(1) : words).join(' ');
  if (stdio) {
    if (line) throw invalid('--stdio: takes no command');
    const { serveSsh } = await import('../ssh/server.js');
    return serveSsh(id);
  }
  await exec(id, loginCommand(line), { interactive: stdin, tty: tty ?? (!line && stdin && process.stdin.isTTY), user });
}
