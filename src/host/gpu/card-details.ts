import { MIB } from '../../model/units.js';

export interface SliceDetails {
  instance: number;
  computeInstance: number;
  /** The memory of its GPU instance, which all the compute instances in it share. */
  memory: number;
}

export interface CardDetails {
  /** The N of `/dev/nvidiaN`, which need not be the card's index. */
  minor: number | undefined;
  /** By the device number that `nvidia-smi -L` shows. */
  slices: Map<number, SliceDetails>;
}

/** Reads `nvidia-smi -q`, by card UUID. No `--query-gpu` field gives minor numbers or the slices' memory. */
export function parseDetails(text: string): Map<string, CardDetails> {
  const cards = new Map<string, CardDetails>();
  for (const card of text.split(/^GPU [\da-f:.]+\s*$/im).slice(1)) {
    const uuid = /^ +GPU UUID +: (GPU-[\w-]+)/m.exec(card)?.[1];
    if (!uuid) continue;
    const slices = new Map<number, SliceDetails>();
    for (const [slice] of card.matchAll(/^ {4}MIG Device\s*\n(?: {5}.*\n)+/gm)) {
      const [index, instance, computeInstance] = ['Index', 'GPU Instance ID', 'Compute Instance ID'].map((name) =>
        numberAfter(name, slice),
      );
      const mebibytes = /FB Memory Usage\s+Total +: (\d{1,9}) MiB/.exec(slice)?.[1];
      if (index !== undefined && instance !== undefined && computeInstance !== undefined && mebibytes)
        slices.set(index, { instance, computeInstance, memory: Number(mebibytes) * MIB });
    }
    cards.set(uuid, { minor: numberAfter('Minor Number', card), slices });
  }
  return cards;
}

function numberAfter(name: string, text: string): number | undefined {
  const digits = new RegExp(`^ +${name} +: (\\d{1,4}) *$`, 'm').exec(text)?.[1];
  return digits === undefined ? undefined : Number(digits);
}
