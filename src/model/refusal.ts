export type RefusalKind =
  'invalid' | 'unauthenticated' | 'forbidden' | 'not_found' | 'too_large' | 'too_fast' | 'unavailable' | 'no_space';

/** An error that the caller can act on. The message is written for the caller, and is sent unchanged. */
export class Refusal extends Error {
  override name = 'Refusal';

  constructor(
    readonly kind: RefusalKind,
    message: string,
  ) {
    super(message);
  }
}

export const invalid = (message: string) => new Refusal('invalid', message);
export const forbidden = (message: string) => new Refusal('forbidden', message);
export const notFound = (message: string) => new Refusal('not_found', message);

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Whether a system call failed with one of these codes. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}

/**
 * Whether the database refused a statement for its size or its values, and so always will. The codes are SQLite's, and
 * PostgreSQL's classes "data exception" and "program limit exceeded".
 */
export function exceedsDatabase(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  const code = 'code' in error ? String(error.code) : '';
  return (
    /^(SQLITE_TOOBIG|(22|54)\w{3})$/.test(code) ||
    (code === 'SQLITE_ERROR' && /too (large|many|complex|deep)|overflow|JSON/.test(error.message))
  );
}

/** The database server cannot be reached, or has dropped the connection. The same call may work later. */
export class DatabaseDownError extends Error {}

/** For `.catch`: turns "no such file" into `undefined` and lets all else through. */
export function ignoreMissing(error: unknown): undefined {
  if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
  throw error;
}

export function shown(value: unknown): string {
  const text = JSON.stringify(value) ?? 'nothing';
  return text.length > 80 ? `${text.slice(0, 77)}...` : text;
}
