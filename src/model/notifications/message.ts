import type { Outcome } from '../requests/states.js';
import { asCode, shorten } from '../requests/summary.js';
import { plural } from '../units.js';

/** What a message says, as it was when the message became due. */
export interface Report {
  kind: 'job' | 'batch';
  uuid: string;
  name: string;
  user: string;
  status: 'started' | Outcome;
  /** Why a job did not succeed. */
  reason: string | null;
  reused: boolean;
  /** The job whose page in the dashboard the message links to. */
  linked_uuid: string;
  /** For a batch or a multi-node job that has ended: how many of its requests had each outcome, and some that failed. */
  counts: Partial<Record<Outcome, number>> | null;
  failures: { uuid: string; name: string; reason: string }[];
}

/** A cancel is what somebody asked for, so it is no failure. */
export const FAILED_OUTCOMES: readonly Outcome[] = ['failed', 'expired', 'unsatisfied'];

const VERBS: Record<Report['status'], string> = {
  started: 'started',
  succeeded: 'succeeded',
  failed: 'failed',
  cancelled: 'was cancelled',
  expired: 'expired',
  unsatisfied: 'found no result to reuse',
};

/** A job without a name goes by its image and its id. Its command is left out, since that may hold a secret. */
export function jobName(job: { uuid: string; name: string | null; container_image: string }): string {
  return job.name || `${shorten(job.container_image, 40)} ${job.uuid.slice(-10)}`;
}

/** One line, without the characters that would reorder the text around it. */
const oneLine = (text: string) => shorten(text.replace(/[\u202a-\u202e\u2066-\u2069]/g, ''), 300);

/** A user's text in a chat's markup. Some chats read `<links>` and `@mentions` even inside a code span. */
export function asChatText(text: string): string {
  return asCode(oneLine(text).replaceAll('<', '‹').replaceAll('>', '›').replaceAll('@', '@\u200b'));
}

const linkTo = (dashboardUrl: string, uuid: string) => `${dashboardUrl}/#/job/${uuid}`;

function headline({ kind, name, status, reused }: Report, quote: (text: string) => string): string {
  return `${kind === 'job' ? 'Job' : 'Batch'} ${quote(name)} ${VERBS[status]}${reused ? ', with a reused result' : ''}`;
}

function lines(report: Report, dashboardUrl: string, quote: (text: string) => string): string[] {
  const counts = Object.entries(report.counts ?? {});
  const total = counts.reduce((sum, [, count]) => sum + count, 0);
  const tally = counts.map(([outcome, count]) => `${count} ${outcome}`).join(', ');
  return [
    `${headline(report, quote)}${report.reason ? `: ${quote(report.reason)}` : '.'}`,
    ...(total > 0 ? [`${plural(total, report.kind === 'job' ? 'node' : 'job')}: ${tally}.`] : []),
    linkTo(dashboardUrl, report.linked_uuid),
    ...report.failures.map(
      ({ uuid, name, reason }) => `- ${quote(name)}: ${quote(reason)} ${linkTo(dashboardUrl, uuid)}`,
    ),
  ];
}

/** Slack, and the chats that follow its format, show `text`. The other fields are for programs, and are not escaped. */
export function webhookBody(id: string, report: Report, dashboardUrl: string): object {
  const { linked_uuid, ...facts } = report;
  return {
    id,
    ...facts,
    url: linkTo(dashboardUrl, linked_uuid),
    text: lines(report, dashboardUrl, asChatText).join('\n'),
  };
}

export function mailOf(report: Report, dashboardUrl: string): { subject: string; text: string } {
  const quote = (text: string) => `"${oneLine(text)}"`;
  const footer = `Berth sent this because its user ${report.user} asked for it with --notify.`;
  return {
    // In a header, "=?" would begin an encoded word, which a mail program decodes.
    subject: `[Berth] ${headline(report, quote).replaceAll('=?', '= ?')}`,
    text: [...lines(report, dashboardUrl, quote), '', footer, ''].join('\n'),
  };
}
