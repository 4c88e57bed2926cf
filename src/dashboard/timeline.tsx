import './timeline.css';
import { useMemo, useState } from 'preact/hooks';
import type { RunnerTimeline, Span, Timeline } from '../model/scheduling/timeline.js';
import { useApi, withQuery } from './api.js';
import { colourOf, Empty, Show } from './parts.js';
import { addressOf } from './route.js';
import { type Axis, axisOf, clockOf } from './timeline-axis.js';
import { moveFocus } from './timeline-keys.js';
import { describe, labelOf } from './timeline-words.js';

/** A longer reach costs the server more, and its picture moves more slowly. */
const paceOf = (hours: number) => (hours <= 1 ? 5000 : hours <= 6 ? 10_000 : 60_000);
/** With more GPUs than this, lanes are thin and have no text. */
const MAX_ROOMY_GPUS = 32;

/** `hours` is how far it reaches into the past. It reaches as far into the future. */
export function GpuTimeline({ hours, runner }: { hours: number; runner: string | undefined }) {
  const timeline = useApi<Timeline>(
    withQuery('berth/v1/timeline', { hours, ...(runner && { runner }) }),
    paceOf(hours),
  );
  return (
    <Show of={timeline}>
      {(data) =>
        data.runners.length === 0 ? (
          <Empty>{runner ? `${runner} has no GPUs.` : 'No machine has a GPU.'}</Empty>
        ) : (
          <Chart timeline={data} hours={hours} />
        )
      }
    </Show>
  );
}

function Chart({ timeline, hours }: { timeline: Timeline; hours: number }) {
  const [chosenId, setChosenId] = useState<string>();
  const [user, setUser] = useState<string>();
  const { runners, now } = timeline;
  const axis = axisOf(Date.parse(now), hours);
  const isDense = runners.length > 1 && runners.reduce((sum, { gpus }) => sum + gpus.length, 0) > MAX_ROOMY_GPUS;
  const users = [...new Set(runners.flatMap(({ spans }) => spans.map((span) => span.user)))].sort();
  const [chosen] = runners.flatMap((runner) =>
    runner.spans.filter(({ id }) => id === chosenId).map((span) => ({ runner, span })),
  );
  // Thousands of bars are not drawn again for each step of the focus.
  const machines = useMemo(
    () => runners.map((runner) => <Machine key={runner.name} {...{ runner, axis, isDense, user, hours }} />),
    [timeline, user],
  );
  return (
    <section class="card timeline" aria-label="Timeline of GPUs" data-dense={isDense}>
      {timeline.private && (
        <p class="notice">The policy hides other users' jobs, so a GPU that looks free here may be in use.</p>
      )}
      <div
        class="chart"
        role="toolbar"
        aria-label="GPUs over time. The arrow keys move between jobs."
        // biome-ignore lint/a11y/noNoninteractiveTabindex: the bars share one stop for Tab
        tabIndex={0}
        onKeyDown={moveFocus}
        onFocusIn={({ target }) => setChosenId((target as HTMLElement).dataset.id ?? chosenId)}
      >
        <div class="axis">
          {axis.ticks.map(({ at, text }) => (
            <span key={at} style={{ left: `${axis.percentAt(at)}%` }}>
              {text}
            </span>
          ))}
          <b>now</b>
        </div>
        {machines}
      </div>
      <p class="chosen" aria-live="polite">
        {chosen ? <Chosen {...chosen} /> : <span class="quiet">Choose a bar, or use the arrow keys, for details.</span>}
      </p>
      <div class="key">
        {users.map((name) => (
          <button
            key={name}
            type="button"
            class="legend"
            aria-pressed={name === user}
            onClick={() => setUser(name === user ? undefined : name)}
          >
            <i style={colourOf(name)} /> {name}
          </button>
        ))}
      </div>
      <ul class="legend kinds">
        {Object.entries(KINDS).map(([state, words]) => (
          <li key={state}>
            <i class="span" data-state={state} /> {words}
          </li>
        ))}
      </ul>
    </section>
  );
}

const KINDS = {
  ended: 'ended',
  running: 'running, until its expected end',
  held: 'held or allocated',
  expected: 'expected to start',
  reserved: 'reserved for a waiting job',
};

function Chosen({ runner, span }: { runner: RunnerTimeline; span: Span }) {
  return (
    <>
      <b>{span.request_uuid ? <a href={`#/job/${span.request_uuid}`}>{labelOf(span)}</a> : labelOf(span)}</b>{' '}
      {describe(runner, span)}
    </>
  );
}

interface MachineProps {
  runner: RunnerTimeline;
  axis: Axis;
  hours: number;
  isDense: boolean;
  /** The user whose bars stand out. */
  user: string | undefined;
}

function Machine({ runner, axis, hours, isDense, user }: MachineProps) {
  const { name, closed, gpus, spans, reservation, cut_at } = runner;
  const place = (start: number, end: number) => {
    const [left, right] = [axis.percentAt(start), axis.percentAt(end)];
    return { left: `${left}%`, width: `${right - left}%` };
  };
  const endOf = (time: string | null) => (time ? Date.parse(time) : axis.until);
  const shown = spans.filter(({ start, end }) => Date.parse(start) < axis.until && endOf(end) > axis.since);
  const notes = [
    closed,
    reservation &&
      `reserved for ${labelOf(reservation)}, which starts ${reservation.at ? `by ${clockOf(reservation.at)}` : 'when there is room'}`,
    cut_at && `jobs that ended before ${clockOf(cut_at)} are left out`,
  ];
  return (
    <div class="machine">
      <p>
        <a href={addressOf('cluster', { machine: name, hours: String(hours) })} tabIndex={-1}>
          {name}
        </a>{' '}
        <span class="quiet">
          {[[...new Set(gpus.map(({ model }) => model))].join(', '), ...notes].filter(Boolean).join(' · ')}
        </span>
      </p>
      {gpus.map(({ uuid, label, profile }, index) => (
        <div key={uuid} class="gpu">
          <span>{!isDense && (profile ? `${label} ${profile}` : `GPU ${label}`)}</span>
          <div class="lane" data-closed={closed !== null}>
            {cut_at && <i class="cut" style={place(axis.since, Date.parse(cut_at))} />}
            {reservation && <i class="span" data-state="reserved" style={place(axis.now, endOf(reservation.at))} />}
            {shown
              .filter((span) => span.gpus.includes(index))
              .map((span) => (
                <button
                  key={span.id}
                  type="button"
                  tabIndex={-1}
                  class="span"
                  data-id={span.id}
                  data-state={span.state}
                  data-open={span.end === null}
                  data-faint={user !== undefined && user !== span.user}
                  title={`${labelOf(span)} ${describe(runner, span)}`}
                  style={{
                    ...place(Date.parse(span.start), endOf(span.end)),
                    '--user': colourOf(span.user).background,
                  }}
                >
                  {!isDense && (span.name ?? span.user)}
                </button>
              ))}
          </div>
        </div>
      ))}
    </div>
  );
}
