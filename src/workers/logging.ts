import { DefaultLogger, makeTelemetryFilterString, Runtime } from '@temporalio/worker';
import { type Logger, pino } from 'pino';
import type { Settings } from '../model/site/settings.js';
import { MIB } from '../model/units.js';

const MAX_WAITING_BYTES = 4 * MIB;

/**
 * Makes the process's logger, and gives Temporal the same one. Call it once, before any worker or connection.
 * Temporal complains of every retry during an outage, so its lines get the level `debug` while `isOutage` says so.
 */
export function startLogging(
  name: string,
  level: Settings['log_level'],
  isOutage?: () => Promise<boolean> | undefined,
): Logger {
  const options = { name, level, base: { pid: process.pid }, timestamp: pino.stdTimeFunctions.isoTime };
  const logger = pino(options, lossyStdout());
  Runtime.install({
    // The process stops its workers itself, in order.
    shutdownSignals: [],
    // The Temporal proxy does not forward worker heartbeats, and Berth has its own.
    workerHeartbeatInterval: 0,
    logger: new DefaultLogger(level === 'debug' ? 'DEBUG' : 'WARN', ({ level: severity, message, meta }) => {
      const { error, taskToken: _, ...fields } = meta ?? {};
      const write = (isExpected: boolean) =>
        logger[isExpected ? 'debug' : (severity.toLowerCase() as 'info')]({ ...fields, err: error }, message);
      const outage = severity === 'WARN' || severity === 'ERROR' ? isOutage?.() : undefined;
      if (outage) void outage.then(write);
      else write(false);
    }),
    telemetryOptions: { logging: { filter: makeTelemetryFilterString({ core: 'WARN', other: 'ERROR' }), forward: {} } },
  });
  return logger;
}

/** Drops the lines that the supervisor does not take. Pino's own destination would block the process instead. */
function lossyStdout(): { write(line: string): void } {
  const { stdout, stderr } = process;
  for (const stream of [stdout, stderr]) stream.on('error', () => {});
  return { write: (line) => void (stdout.writableLength < MAX_WAITING_BYTES && stdout.write(line)) };
}
