import prettyMs from 'pretty-ms';
import { formatSize } from '../units.js';

const willStop = (at: string, limit: string, seconds: number) =>
  `it will be stopped at ${at.slice(0, 19)}Z by its user's ${limit} of ${prettyMs(seconds * 1000)}`;

/** Each thing that Berth can warn of about a container, with its sentence. Code tests the kind, never the text. */
const SENTENCES = {
  time_limit: (stopAt: string, seconds: number) => willStop(stopAt, 'max_runtime', seconds),
  idle: (stopAt: string, seconds: number) => `${willStop(stopAt, 'idle_timeout', seconds)}, unless it gets busy`,
  out_of_memory: (limit: number) =>
    `a process was killed when it ran out of memory: its limit was ${formatSize(limit)}`,
  output_entry: (path: string, why: string) => `the output lacks ${JSON.stringify(path)}: ${why}`,
  output_entries: (count: number) => `the output lacks ${count} more such entries`,
  checkpoint: (why: string) => `a checkpoint was not saved whole: ${why}`,
  forgotten: () => 'its result was withdrawn from reuse with "berth forget"',
  log_cut: () => 'the log was cut short',
};

export type WarningKind = keyof typeof SENTENCES;
export const WARNING_KINDS = Object.keys(SENTENCES) as WarningKind[];

export interface Warning {
  kind: WarningKind;
  message: string;
}

export function warningOf<Kind extends WarningKind>(
  kind: Kind,
  ...details: Parameters<(typeof SENTENCES)[Kind]>
): Warning {
  return { kind, message: Reflect.apply(SENTENCES[kind], undefined, details) };
}

/** Whether the warning announces a stop by the policy. Such a warning is withdrawn if the stop is called off. */
export const announcesStop = ({ kind }: Warning) => kind === 'time_limit' || kind === 'idle';

interface Warned {
  warnings: Warning[];
  runtime_status: Record<string, string>;
}

/** The fields of a container with these warnings. Arvados's clients read `runtime_status.warning`, so it has them too. */
export function withWarnings(container: Warned, warnings: Warning[]): Warned {
  const { warning: _, ...others } = container.runtime_status;
  const warning = warnings.map(({ message }) => message).join('; ');
  // If Berth had no warnings and has none now, any `warning` text was set by the job itself, and is kept.
  const unchanged = container.warnings.length > 0 ? others : container.runtime_status;
  return { warnings, runtime_status: warning ? { ...others, warning } : unchanged };
}
