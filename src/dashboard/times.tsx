import { spelled } from '../model/records/queue-text.js';

/** A time in words, with the exact local time on hover. */
export const Time = ({ at, children }: { at: string; children: string }) => (
  <time dateTime={at} title={new Date(at).toLocaleString()}>
    {children}
  </time>
);

export const ExpectedStart = ({ at }: { at: string | null | undefined }) =>
  at ? <Time at={at}>{`in ${spelled(Date.parse(at) - Date.now())}`}</Time> : <span class="quiet">unknown</span>;
