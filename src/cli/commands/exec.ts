import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';

interface Options {
  detach?: boolean;
  interactive?: boolean;
  tty?: boolean;
  env?: string[];
  workdir?: string;
  user?: string | undefined;
}

export async function exec(id: string, words: string[], options: Options): Promise<void> {
  const { detach, tty, env = [], workdir, user } = options;
  const { stdin, stdout, stderr } = process;
  // As with Docker, -d overrides -i.
  const interactive = options.interactive && !detach;
  const isRaw = Boolean(tty && interactive);
  if (isRaw && !stdin.isTTY) throw invalid('-t: stdin is not a terminal; leave out -t');
  if (isRaw) stdin.setRawMode(true);
  try {
    process.exitCode = await new Client().exec(id, words[0] === '--' ? words.slice(1) : words, {
      ...{ stdout, stderr, user, detach, cwd: workdir },
      stdin: interactive ? stdin : undefined,
      terminal: tty ? stdout : undefined,
      env: tty ? [`TERM=${process.env.TERM ?? 'xterm'}`, ...env] : env,
    });
  } finally {
    if (isRaw) stdin.setRawMode(false);
    if (interactive) stdin.destroy();
  }
}
