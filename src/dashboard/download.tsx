import { useState } from 'preact/hooks';
import { formatSize } from '../model/units.js';
import { call } from './api.js';

/** The token travels in a header, so the browser has to hold a whole file before it can save it. */
const MAX_BYTES = 2 ** 31;

interface Props {
  path: string;
  name: string;
  size: number;
  label: string;
  /** The command to use for a file that is too large. */
  command: string;
  onProblem(message: string | undefined): void;
}

export function Download({ path, name, size, label, command, onProblem }: Props) {
  const [percent, setPercent] = useState<number>();
  async function save(): Promise<void> {
    if (size > MAX_BYTES)
      throw new Error(`The dashboard saves files of up to ${formatSize(MAX_BYTES)}. Use “${command}”.`);
    let done = 0;
    const counter = new TransformStream<Uint8Array, Uint8Array>({
      transform(chunk, next) {
        done += chunk.length;
        setPercent(Math.min(Math.floor((100 * done) / size), 100));
        next.enqueue(chunk);
      },
    });
    // With this type a browser never shows the file as a page.
    const headers = { 'content-type': 'application/octet-stream' };
    const file = await new Response((await call(path)).body?.pipeThrough(counter), { headers }).blob().catch(() => {
      throw new Error(`The download of ${name} broke off. Try again, or use “${command}”.`);
    });
    const link = Object.assign(document.createElement('a'), { href: URL.createObjectURL(file), download: name });
    link.click();
    URL.revokeObjectURL(link.href);
  }
  function start(): void {
    if (percent !== undefined) return;
    onProblem(undefined);
    setPercent(0);
    void save()
      .catch((error) => onProblem(error.message))
      .finally(() => setPercent(undefined));
  }
  return (
    <button type="button" class="link" aria-disabled={percent !== undefined} onClick={start}>
      {percent === undefined ? label : `${percent}%`}
      <span class="unseen"> {name}</span>
    </button>
  );
}
