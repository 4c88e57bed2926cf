import { execa } from 'execa';

/** Runs one of Arvados's own programs, unchanged, as a user would after `eval "$(berth env)"`. */
export function arvados(berth, args, options = {}) {
  const env = {
    ...berth.env,
    HOME: berth.folder,
    XDG_CACHE_HOME: berth.path('cache'),
    PATH: `${process.env.TEST_ARVADOS_PROGRAMS}:${process.env.PATH}`,
  };
  const text = `eval "$(${berth.command.join(' ')} env)" && exec "$@"`;
  return execa('sh', ['-c', text, 'sh', ...args], { cwd: berth.folder, env, ...options });
}
