import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { send } from '../../streams/pipes.js';
import { fillPattern, type PatternValues } from '../file-patterns.js';
import { OutputFiles, writerOf } from '../job/files.js';
import { isSet, type Options } from '../options.js';
import { openModeOf } from '../submit/template.js';

const NEWLINE = 10;
/** A longer line is passed on in parts. */
const MAX_LINE = 2 ** 16;

/** An empty write stands for the end of the stream. */
export type Sink = (data: Buffer) => Promise<void> | void;

/** Where the streams of a step's tasks go, and come from. */
export class StepStreams {
  readonly #files: OutputFiles;

  constructor(
    private readonly options: Options,
    private readonly taskCount: number,
    private readonly cwd: string,
  ) {
    this.#files = new OutputFiles(cwd, openModeOf(options));
  }

  sink(stream: 'stdout' | 'stderr', task: number, values: PatternValues): Sink {
    const { output, error = output } = this.options;
    const name = stream === 'stdout' ? output : error;
    if (name?.toLowerCase() === 'none') return () => {};
    const write: Sink =
      name && name.toLowerCase() !== 'all'
        ? writerOf(this.#files.open(fillPattern(name, values)))
        : (data) => send(process[stream], data);
    const label = isSet(this.options, 'label') ? `${String(task).padStart(String(this.taskCount - 1).length)}: ` : '';
    const keepsLines = label !== '' || (this.taskCount > 1 && !isSet(this.options, 'unbuffered'));
    return keepsLines ? inWholeLines(write, label) : write;
  }

  /** Stdin goes to every task, unless `--input` names one, none or a file. */
  source(task: number, values: PatternValues): Readable | undefined {
    const { input = 'all' } = this.options;
    if (/^(all|none|\d+)$/i.test(input))
      return /^all$/i.test(input) || input === String(task) ? process.stdin : undefined;
    return createReadStream(resolve(this.cwd, fillPattern(input, values)));
  }
}

/** Keeps the lines of several tasks from running into each other. */
function inWholeLines(write: Sink, label: string): Sink {
  let rest = Buffer.alloc(0);
  return (data) => {
    const all = Buffer.concat([rest, data]);
    const end = data.length === 0 || all.length > MAX_LINE ? all.length : all.lastIndexOf(NEWLINE) + 1;
    rest = all.subarray(end);
    if (end === 0) return;
    const lines = all.subarray(0, end);
    return write(
      label ? Buffer.from(lines.toString('latin1').replace(/[^\n]*\n|[^\n]+/g, `${label}$&`), 'latin1') : lines,
    );
  };
}
