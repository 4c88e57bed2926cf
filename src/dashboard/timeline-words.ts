import type { RunnerTimeline, Span } from '../model/scheduling/timeline.js';
import { lasted } from './parts.js';
import { clockOf } from './timeline-axis.js';

type Owned = Pick<Span, 'user' | 'name'> & Partial<Pick<Span, 'kind'>>;

export const labelOf = ({ user, name, kind = 'job' }: Owned) => (name ? `${name} (${user})` : `a ${kind} of ${user}`);

/** The rest of a sentence that begins with the span's label. */
export function describe(runner: RunnerTimeline, { state, gpus, start, end }: Span): string {
  const labels = gpus.map((place) => runner.gpus[place]?.label).join(', ');
  const where = `${gpus.length > 1 ? 'GPUs' : 'GPU'} ${labels} of ${runner.name}`;
  const [from, until] = [clockOf(start), end && clockOf(end)];
  const ending = until ? `It is expected to end at ${until}.` : 'Its end is not known.';
  switch (state) {
    case 'ended':
      return `ran on ${where} from ${from} to ${until}, for ${lasted(start, end)}.`;
    case 'starting':
      return `is starting on ${where}. ${ending}`;
    case 'running':
      return `has run on ${where} since ${from}. ${ending}`;
    case 'held':
      return `stopped at ${from}, and holds ${where} until ${until ?? 'it is resumed or removed'}.`;
    case 'allocated':
      return `has been allocated ${where}, and has not started.`;
    case 'expected':
      return `waits, and is expected to start on ${where} at ${from}. ${ending}`;
  }
}
