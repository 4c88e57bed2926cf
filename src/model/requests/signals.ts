import { z } from 'zod';
import { shown } from '../validation.js';

/** Linux's signals, in the order of their numbers from 1. */
const NAMES =
  'HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS'.split(
    ' ',
  );

/** The number of a signal given as `USR1`, `SIGUSR1` or `10`, in any case. */
export function signalNumber(spelled: string): number | undefined {
  const index = /^\d+$/.test(spelled) ? Number(spelled) - 1 : NAMES.indexOf(spelled.toUpperCase().replace(/^SIG/, ''));
  return NAMES[index] ? index + 1 : undefined;
}

/** Takes any spelling that Docker does, and gives the form `SIGUSR1`. */
export const signalName = z
  .union([z.string(), z.number()], { error: 'expected a signal such as USR1' })
  .transform((value, context) => {
    const number = signalNumber(String(value));
    if (!number)
      context.addIssue({ code: 'custom', message: `expected a signal such as USR1 or TERM, got ${shown(value)}` });
    return `SIG${NAMES[Number(number) - 1]}`;
  });

/** A signal that a running container is to get, or has got. */
export interface QueuedSignal {
  /** `warning` for the signal before the time limit. The runner sends each id once. */
  id: string;
  name: string;
  sent: boolean;
}

export const WARNING_SIGNAL_ID = 'warning';
