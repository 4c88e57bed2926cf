import { messageOf } from '../model/refusal.js';
import type { Settings } from '../model/site/settings.js';
import type { TemporalChoice } from './temporal-connection.js';

/** What the supervisor tells a process that it has started. */
export interface Launch {
  home: string;
  settings: Settings;
  /** Absent for a runner on a machine of its own. */
  local?: {
    url: string;
    temporalUi: string | undefined;
    temporal: TemporalChoice;
    /** The name of the runner on this machine, if there is one. */
    runner: string | undefined;
  };
}

/** Comes with a connection that was made to the embedded Temporal, and says to which of its addresses. */
export interface Handover {
  protocol: 'grpc' | 'http';
  host: string;
  port: number;
}

export type StartReport = { ready: true } | { error: string };

export interface Service {
  /** Settles only if the service breaks. */
  running: Promise<unknown>;
  stop(): Promise<void>;
}

/** The main function of a supervised process. The process exits when its supervisor does, so it is never orphaned. */
export function serve(title: string, start: (launch: Launch) => Promise<Service>): void {
  process.title = title;
  const report = (message: StartReport) => new Promise((resolve) => process.send?.(message, resolve));
  let service: Service | undefined;
  const stop = () => void Promise.resolve(service?.stop()).finally(() => process.exit(0));
  process.once('SIGTERM', stop).once('disconnect', () => process.exit(1));

  process.once('message', async (launch: Launch) => {
    try {
      service = await start(launch);
    } catch (error) {
      console.error(error);
      await report({ error: messageOf(error) });
      process.exit(1);
    }
    await report({ ready: true });
    await service.running;
  });
}
