import type { Client } from '../client/sdk/client.js';
import type { Job } from '../model/records/records.js';
import { fetchCommand, tellIfLeft } from './fetch-hint.js';
import { say } from './output.js';
import { ownOutput } from './output-flags.js';
import { withProgress } from './progress.js';

/** Writes an ended job's output, if it has one, to `--out`'s folder. Files edited since this command began are kept. */
export async function fetchOutput(client: Client, { uuid, output_uuid }: Job, destination: string): Promise<void> {
  if (!output_uuid) return;
  const tell = () => say(`the output is stored; fetch it with:\n${fetchCommand(uuid, destination)}`);
  await tellIfLeft(tell, ['SIGINT', 'SIGTERM', 'SIGHUP'], () =>
    withProgress(destination, (transfer) =>
      client.get(output_uuid, destination, {
        ...transfer,
        sentFrom: ownOutput.sentFrom,
        keepEditsSince: new Date(performance.timeOrigin),
        onNotice: ({ kind, message }) => kind !== 'partial' && say(message),
      }),
    ),
  );
}
