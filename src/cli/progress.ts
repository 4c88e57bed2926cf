import type { TransferOptions } from '../client/sdk/options.js';
import { formatSize } from '../model/units.js';
import { harmless } from './output.js';

/** A progress bar is shown only if the transfer lasts longer than this. */
const QUIET_MS = 300;

/** Runs a transfer, with a progress bar if it is long and a person is watching. */
export async function withProgress<T>(label: string, transfer: (options: TransferOptions) => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY) return transfer({});
  const { SingleBar, Presets } = await import('cli-progress');
  const format = '{label} {bar} {percentage}% of {size}, {eta_formatted} left';
  const bar = new SingleBar({ format, clearOnComplete: true, linewrap: true, barsize: 30 }, Presets.shades_classic);
  const showFrom = Date.now() + QUIET_MS;
  let showing = false;
  try {
    return await transfer({
      onProgress({ doneBytes, totalBytes }) {
        if (showing) return bar.update(doneBytes);
        showing = Date.now() > showFrom;
        if (showing)
          bar.start(totalBytes, doneBytes, { label: harmless(label).slice(-30), size: formatSize(totalBytes) });
      },
    });
  } finally {
    if (showing) bar.stop();
  }
}
