import { Context } from '@temporalio/activity';

const BEATS_PER_TIMEOUT = 4;

/** Runs an activity's work and sends heartbeats. Temporal delivers a cancellation only in the reply to a heartbeat. */
export async function withHeartbeat<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const context = Context.current();
  const { heartbeatTimeoutMs } = context.info;
  const heart = heartbeatTimeoutMs
    ? setInterval(() => context.heartbeat(), heartbeatTimeoutMs / BEATS_PER_TIMEOUT)
    : undefined;
  try {
    return await work(context.cancellationSignal);
  } catch (error) {
    context.cancellationSignal.throwIfAborted();
    throw error;
  } finally {
    clearInterval(heart);
  }
}
