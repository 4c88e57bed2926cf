import type { Notice } from '../sdk/attempts.js';
import type { Clash } from './merge-plan.js';

const MAX_LISTED = 5;

const CLASHES: Record<Clash, string> = {
  edited: "changed both here and by the job; yours stay in place, and the job's are beside them",
  unsuccessful: 'the job did not succeed, so earlier files stay in place, and its own are beside them',
  in_the_way: 'a link or another kind of entry has the same name, so these are beside it',
  repository: 'an existing git repository is never written to, so the job\'s is beside it, for "git fetch"',
};

/** Where entries went that could not have their own name. */
export function clashNotices(folder: string, moved: { clash: Clash; beside: string }[]): Notice[] {
  return Object.entries(CLASHES).flatMap(([kind, sentence]) => {
    const names = moved.filter(({ clash }) => clash === kind).map(({ beside }) => beside);
    return notice('conflict', `in ${folder}: ${sentence}`, names);
  });
}

/** No notice if there are no names. */
export function notice(kind: Notice['kind'], sentence: string, names: string[]): Notice[] {
  const more = names.length > MAX_LISTED ? ` and ${names.length - MAX_LISTED} more` : '';
  return names.length === 0 ? [] : [{ kind, message: `${sentence}: ${names.slice(0, MAX_LISTED).join(', ')}${more}` }];
}
