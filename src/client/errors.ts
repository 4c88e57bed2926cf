/** The base of every error that the SDK throws, apart from an abort's reason and the file system's own. */
export class BerthError extends Error {
  override name = 'BerthError';
}

/** Berth did not answer, or the connection broke. */
export class UnreachableError extends BerthError {
  override name = 'UnreachableError';
}

/** Berth answered with an error. The message is its own. */
export class ApiError extends BerthError {
  override name = 'ApiError';

  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** The input breaks a rule. Nothing was stored or started. */
export class InvalidInputError extends ApiError {
  override name = 'InvalidInputError';
}

/** The token is missing or unknown. */
export class AuthenticationError extends ApiError {
  override name = 'AuthenticationError';
}

export class ForbiddenError extends ApiError {
  override name = 'ForbiddenError';
}

/** There is no such record, or it is somebody else's. */
export class NotFoundError extends ApiError {
  override name = 'NotFoundError';
}

const BY_STATUS: Record<number, typeof ApiError> = {
  400: InvalidInputError,
  401: AuthenticationError,
  403: ForbiddenError,
  404: NotFoundError,
  413: InvalidInputError,
  422: InvalidInputError,
};

export function apiError(status: number, message: string): ApiError {
  return new (BY_STATUS[status] ?? ApiError)(status, message);
}

/** Whether the error is transient, so that a retry may succeed. */
export function isTransient(error: unknown): boolean {
  return (
    error instanceof UnreachableError || (error instanceof ApiError && [429, 502, 503, 504].includes(error.status))
  );
}
