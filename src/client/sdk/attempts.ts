import { isUuid } from '../../model/ids.js';
import type { Job } from '../../model/records/records.js';
import { plural } from '../../model/units.js';
import { InvalidInputError, NotFoundError } from '../errors.js';
import type { CallOptions } from './options.js';

/** Something that a person should know about the log or the files that they get. Test the kind, never the text. */
export interface Notice {
  kind: 'attempt' | 'partial' | 'live' | 'skipped' | 'sending' | 'waiting' | 'conflict' | 'kept' | 'renamed';
  message: string;
}

export interface AttemptOptions extends CallOptions {
  /** Counted from 1, as in `show`. A container's uuid as the id also names an attempt. */
  attempt?: number | undefined;
  onNotice?: (notice: Notice) => void;
}

/** The index of the attempt that the caller named, by its number or by its container's uuid. */
export function chosenAttempt({ uuid, attempts }: Job, id: string, number: number | undefined): number | undefined {
  const byId = isUuid(id, 'container') ? attempts.findLastIndex(({ container_uuid }) => container_uuid === id) : -1;
  if (number === undefined) return byId === -1 ? undefined : byId;
  if (!attempts[number - 1])
    throw new NotFoundError(
      404,
      `request ${uuid} has no attempt ${number}: it has ${plural(attempts.length, 'attempt')}`,
    );
  if (byId !== -1 && byId !== number - 1)
    throw new InvalidInputError(422, `container ${id} is attempt ${byId + 1}, not attempt ${number}`);
  return number - 1;
}

export function attemptNotice({ attempts }: Job, index: number): Notice {
  return { kind: 'attempt', message: `this is attempt ${index + 1} of ${attempts.length}; --attempt N gives another` };
}
