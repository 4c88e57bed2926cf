import { Context } from '@temporalio/activity';

const HEARTBEAT_MS = 1000;

/** Runs an activity's work with heartbeats, which are also how a cancel reaches it. */
export async function withHeartbeat<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const context = Context.current();
  const heart = setInterval(() => context.heartbeat(), HEARTBEAT_MS);
  try {
    return await work(context.cancellationSignal);
  } catch (error) {
    context.cancellationSignal.throwIfAborted();
    throw error;
  } finally {
    clearInterval(heart);
  }
}
