import { useState } from 'preact/hooks';
import { saverOf } from '../model/records/attempts.js';
import type { Attempt, Container, Job } from '../model/records/records.js';
import { useApi } from './api.js';
import { collectionAt, Files } from './files.js';
import { JobCurves } from './job-curves.js';
import { Log } from './log.js';
import { ago, lasted, Problem, Table } from './parts.js';
import { Plots } from './plots.js';

/** The log, plots and output of one attempt: the latest, until the reader picks another. */
export function Results({ job }: { job: Job }) {
  const [picked, setPicked] = useState<number>();
  const { attempts } = job;
  const index = picked ?? attempts.length - 1;
  const attempt = attempts[index];
  const isCurrent = attempt?.container_uuid === job.container_uuid;
  const earlier = useApi<Container>(attempt && !isCurrent ? `arvados/v1/containers/${attempt.container_uuid}` : null);
  const container = isCurrent ? job.container : earlier.data;
  if (!attempt) return null;
  return (
    <>
      <JobCurves job={job} />
      <Attempts
        attempts={attempts}
        shown={index}
        onPick={(at) => setPicked(at === attempts.length - 1 ? undefined : at)}
      />
      {attempts.length > 1 && (
        <h2>
          Attempt {index + 1} of {attempts.length}
        </h2>
      )}
      <Problem message={isCurrent ? undefined : (earlier.error ?? container?.runtime_status.warning)} />
      {container?.started_at && (
        <div key={container.uuid}>
          <Log container={container} />
          <Plots container={container} />
        </div>
      )}
      {container && <Output key={`output of ${container.uuid}`} job={job} attempt={attempt} container={container} />}
    </>
  );
}

function Output({ job, attempt, container }: { job: Job; attempt: Attempt; container: Container }) {
  const { output_path, output_partial, state } = container;
  const stored = attempt.output_uuid ?? container.output;
  const isLive = state === 'Running' && job.state !== 'Final' && !attempt.output_uuid;
  const source = isLive ? `berth/v1/jobs/${job.uuid}` : stored && collectionAt(stored);
  if (!source) return null;
  return (
    <>
      <h2>Output {isLive && <span class="quiet">so far</span>}</h2>
      {output_partial && <p class="notice">This output is partial: the job did not run to its end.</p>}
      {output_path ? (
        <Files source={source} label={output_path} isLive={isLive} />
      ) : (
        <p class="quiet">It keeps no files. A job with “--out FOLDER” shows that folder here.</p>
      )}
    </>
  );
}

/** The checkpoint that the job would go on from. */
export function Checkpoint({ job: { checkpoint, checkpoint_path, attempts } }: { job: Job }) {
  if (!checkpoint) return null;
  return (
    <>
      <h2>
        Checkpoint{' '}
        <span class="quiet">
          saved {ago(checkpoint.saved_at)} by {saverOf(checkpoint, attempts)}
        </span>
      </h2>
      <Files source={collectionAt(checkpoint.collection_uuid)} label={checkpoint_path ?? 'checkpoint'} />
    </>
  );
}

function Attempts({ attempts, shown, onPick }: { attempts: Attempt[]; shown: number; onPick(index: number): void }) {
  return (
    <>
      <h2>Attempts</h2>
      <div class="scroll attempts">
        <Table head={['Attempt', 'Container', 'State', 'Runner', 'Ran for', 'Result']}>
          {attempts.map((attempt, index) => (
            <tr key={attempt.container_uuid}>
              <td>
                {index === shown ? (
                  <strong>Attempt {index + 1}</strong>
                ) : (
                  <button type="button" class="link" onClick={() => onPick(index)}>
                    Attempt {index + 1}
                  </button>
                )}
              </td>
              <td>{attempt.container_uuid.slice(-10)}</td>
              <td>{attempt.state}</td>
              <td>{attempt.runner}</td>
              <td>{attempt.started_at && lasted(attempt.started_at, attempt.finished_at)}</td>
              <td>{resultOf(attempt, attempts)}</td>
            </tr>
          ))}
        </Table>
      </div>
    </>
  );
}

function resultOf({ exit_code, failure, reused, resumed_from, state, output_uuid }: Attempt, all: Attempt[]): string {
  const facts = [
    resumed_from && `resumed from ${saverOf(resumed_from, all)}`,
    exit_code !== null && `exit code ${exit_code}`,
    failure?.message,
    reused && 'reused',
    state === 'Cancelled' && output_uuid && 'partial output',
  ];
  return facts.filter(Boolean).join(', ');
}
