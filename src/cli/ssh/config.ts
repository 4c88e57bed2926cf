import { invalid } from '../../model/refusal.js';
import { HOST_SUFFIX, OWN_USER } from './names.js';

/** Relative to ~/.ssh, so that it suits every machine that shares the file. OpenSSH ignores it if nothing is there. */
export const INCLUDE = 'Include berth/config';
const COMMENT = `# For "ssh NAME${HOST_SUFFIX}". Added by "berth ssh-config"; it has to stand before any Host or Match.`;
const UTF8_MARK = '\xef\xbb\xbf';
const IS_INCLUDE = /^\s*include[\s=]+"?(~\/\.ssh\/)?berth\/config"?\s*$/i;

/** OpenSSH puts a host's name into the ProxyCommand's shell line as it is, so a name with one of these must not match. */
const SHELL_CHARACTERS = "'`$\\;&|<>()!%^";

export interface Installation {
  /** The words that run `berth`. */
  command: string[];
  home: string | undefined;
  knownHosts: string;
  platform: NodeJS.Platform;
}

export function hostBlock({ command, home, knownHosts, platform }: Installation): string {
  const isWindows = platform === 'win32';
  const unfit = [...command, home ?? ''].find((path) => /\p{Cc}/u.test(path));
  if (unfit !== undefined || /["\p{Cc}]|\$\{/u.test(knownHosts))
    throw invalid(`OpenSSH's settings cannot hold the path ${JSON.stringify(unfit ?? knownHosts)}`);
  // Windows's own OpenSSH starts the command with no shell, and Git's with sh. Both take double quotes and slashes.
  const slashed = (path: string) => (isWindows ? path.replaceAll('\\', '/') : path);
  const quoted = (word: string) => (isWindows ? `"${slashed(word)}"` : `'${word.replaceAll("'", "'\\''")}'`);
  const literal = (word: string) => quoted(word.replaceAll('%', '%%'));
  const proxy = [
    ...command.map(literal),
    'ssh --stdio',
    ...(home ? ['--home', literal(home)] : []),
    '--',
    quoted('%h'),
  ];
  return [
    `Host *${HOST_SUFFIX} ${[...SHELL_CHARACTERS].map((character) => `"!*${character}*"`).join(' ')}`,
    `  ProxyCommand ${proxy.join(' ')}`,
    '  HostName %h',
    `  User ${OWN_USER}`,
    `  HostKeyAlias all${HOST_SUFFIX}`,
    `  UserKnownHostsFile "${slashed(knownHosts).replaceAll('%', '%%')}"`,
    '  StrictHostKeyChecking yes',
    '  UpdateHostKeys no',
    '  CheckHostIP no',
    // Node has AES in hardware, and would do OpenSSH's first choice partly in WebAssembly.
    '  Ciphers aes128-gcm@openssh.com,aes128-ctr',
    '  Compression no',
    '  ForwardAgent no',
    '  ForwardX11 no',
    '',
  ].join('\n');
}

/** Returns a user's config with Berth's two lines in front. Every byte of theirs is kept, whatever its encoding. */
export function withInclude(config: Buffer): Buffer {
  const { mark, lines } = linesOf(config);
  const firstBlock = lines.findIndex((line) => /^\s*(host|match)[\s=]/i.test(line));
  if (lines.slice(0, firstBlock < 0 ? undefined : firstBlock).some((line) => IS_INCLUDE.test(line))) return config;
  const end = lines[0]?.endsWith('\r\n') ? '\r\n' : '\n';
  return Buffer.from([mark, COMMENT, end, INCLUDE, end, end, ...lines].join(''), 'latin1');
}

export function withoutInclude(config: Buffer): Buffer {
  const { mark, lines } = linesOf(config);
  const isComment = (index: number) => lines[index]?.trim() === COMMENT;
  const isOurs = (line: string, index: number) =>
    isComment(index) || IS_INCLUDE.test(line) || (line.trim() === '' && isComment(index - 2));
  return Buffer.from(mark + lines.filter((line, index) => !isOurs(line, index)).join(''), 'latin1');
}

function linesOf(config: Buffer): { mark: string; lines: string[] } {
  if (config.includes(0))
    throw invalid('it is in UTF-16 or holds a zero byte, which OpenSSH cannot read; save it as UTF-8');
  const text = config.toString('latin1');
  const mark = text.startsWith(UTF8_MARK) ? UTF8_MARK : '';
  return { mark, lines: text.slice(mark.length).split(/(?<=\n)/) };
}
