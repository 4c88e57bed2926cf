import { invalid } from '../../model/refusal.js';

export const UNIT_MARK = '# Written by "berth service install", which replaces any edit. Use "systemctl edit" instead.';

/** Tells a supervisor that systemd started it. */
export const SERVICE_VARIABLE = 'BERTH_INTERNAL_SERVICE';

export interface UnitSpec {
  role: 'control' | 'runner';
  /** Whether a user's systemd runs the unit, and not the system's. */
  isUser: boolean;
  home: string;
  environmentFile: string;
  command: [program: string, ...args: string[]];
}

export const unitName = (role: UnitSpec['role']) => (role === 'runner' ? 'berth-runner.service' : 'berth.service');

/** The line by which a unit is known to belong to a home. */
export const homeLine = (home: string) => `Environment=${quoted(`BERTH_HOME=${home}`)}`;

export function unitText({ role, isUser, home, environmentFile, command: [program, ...args] }: UnitSpec): string {
  if (/\p{Cc}/u.test(home))
    throw invalid(`systemd cannot use the home ${JSON.stringify(home)}: it has a control character`);
  if (/[\p{Cc}"'\\]/u.test(program))
    throw invalid(`systemd cannot run ${JSON.stringify(program)}: its path has a quote or a backslash`);
  // A user's systemd cannot see the system's units, so there the restarts wait for Docker.
  const order = [
    'Wants=network-online.target docker.service',
    'After=network-online.target docker.service remote-fs.target postgresql.service',
  ];
  return [
    UNIT_MARK,
    '[Unit]',
    `Description=${role === 'runner' ? 'Berth runner' : 'Berth'}`,
    ...(isUser ? [] : order),
    'StartLimitIntervalSec=0',
    '',
    '[Service]',
    homeLine(home),
    `Environment=${SERVICE_VARIABLE}=1`,
    // This setting takes a glob pattern, and no quotes.
    `EnvironmentFile=${environmentFile.replace(/[\\*?[\]{}]/g, '\\$&').replaceAll('%', '%%')}`,
    `ExecStart=${[quoted(program), ...args.map((word) => quoted(word.split('$').join('$$')))].join(' ')}`,
    'Restart=on-failure',
    'RestartSec=10',
    "# The processes that write the jobs' logs are in this unit, and have to outlive a restart.",
    'KillMode=process',
    'OOMPolicy=continue',
    'TasksMax=infinity',
    '',
    '[Install]',
    `WantedBy=${isUser ? 'default.target' : 'multi-user.target'}`,
    '',
  ].join('\n');
}

/** The text of an `EnvironmentFile`, which has a shell's double quotes and no specifiers. */
export function environmentText(variables: Record<string, string>): string {
  return Object.entries(variables)
    .map(([name, value]) => `${name}="${value.replace(/["\\`$]/g, '\\$&')}"\n`)
    .join('');
}

function quoted(word: string): string {
  const escaped = word
    .replace(/["\\]/g, '\\$&')
    .replace(/\p{Cc}/gu, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return `"${escaped.replaceAll('%', '%%')}"`;
}
