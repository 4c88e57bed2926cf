import { totalmem } from 'node:os';
import { type Device, milligpusOf, shareInstance, WHOLE_CARD } from '../../model/gpus/devices.js';
import { GIB, MIB } from '../../model/units.js';
import type { CardDetails } from './card-details.js';

export const QUERY_FIELDS = ['uuid', 'memory.total', 'mig.mode.current', 'utilization.gpu', 'compute_cap'];
export const USE_FIELDS = ['uuid', 'utilization.gpu', 'memory.used'];

export interface CardFacts {
  memory: number | null;
  /** The card has no memory of its own and uses the machine's, as a GB10 does. */
  unified: boolean;
  mig: boolean;
  utilization: number | null;
  capability: string | null;
}

/** Reads `--query-gpu` as CSV with no header. What is "N/A", or an error in brackets, is null. */
export function parseQuery(text: string): Map<string, CardFacts> {
  const cards = new Map<string, CardFacts>();
  for (const line of text.split('\n')) {
    const [uuid = '', memory = '', mig = '', utilization = '', capability = ''] = line
      .split(',')
      .map((cell) => cell.trim());
    // A card that needs a reset, or has been lost, says so in place of a mode.
    if (!/^GPU-[\w-]{1,100}$/.test(uuid) || !/^(Enabled|Disabled|\[?N\/A\]?|\[Not Supported\])$/.test(mig)) continue;
    cards.set(uuid, {
      memory: bytesIn(memory),
      unified: /^(\[?N\/A\]?|\[Not Supported\])$/.test(memory),
      mig: mig === 'Enabled',
      utilization: percentIn(utilization),
      capability: /^\d{1,3}\.\d{1,3}$/.test(capability) ? capability : null,
    });
  }
  return cards;
}

/** Reads the answer to `USE_FIELDS`, in the same form. */
export function parseUse(text: string): Map<string, { percent: number | null; memory: number | null }> {
  const rows = text.split('\n').map((line) => line.split(',').map((cell) => cell.trim()));
  return new Map(
    rows.map(([uuid = '', percent = '', memory = '']) => [
      uuid,
      { percent: percentIn(percent), memory: bytesIn(memory) },
    ]),
  );
}

const bytesIn = (cell: string) => (/^\d{1,9}( MiB)?$/.test(cell) ? Number.parseInt(cell, 10) * MIB : null);
const percentIn = (cell: string) => (/^\d{1,3}( %)?$/.test(cell) ? Number.parseInt(cell, 10) : null);

/** The kernel driver's version, from the banner of `nvidia-smi`. */
export function parseDriverVersion(banner: string): string | null {
  return /(?:Driver|KMD) Version *: *(\d{1,4}(?:\.\d{1,4}){1,2})/.exec(banner)?.[1] ?? null;
}

/** Reads `-L`, which alone gives the slices' UUIDs. A card that the query did not answer for is left out. */
export function parseDevices(
  list: string,
  cards: ReadonlyMap<string, CardFacts>,
  banner: string,
  details: ReadonlyMap<string, CardDetails> = new Map(),
): Device[] {
  const cuda = /CUDA (?:UMD )?Version *: *(\d{1,3}\.\d{1,3})/.exec(banner)?.[1] ?? null;
  const devices = new Map<string, Device>();
  let card: Device | undefined;
  for (const line of list.split('\n')) {
    const [, index, model = '', uuid = ''] = /^GPU (\d{1,4}): (.{1,200}) \(UUID: (GPU-[\w-]+)\)/.exec(line) ?? [];
    const slice =
      /^\s+MIG ((?:([1-7])c\.)?([1-7])g\.(\d{1,4})gb\S{0,20}) +Device +(\d{1,4}): \(UUID: (MIG-[\w/-]{1,150})\)/.exec(
        line,
      );
    if (slice && card) {
      const [, profile = '', compute, parts, gigabytes, place, id = ''] = slice;
      const milligpus = Math.min(Math.floor((WHOLE_CARD * Number(compute ?? parts)) / partsOf(card.model)), WHOLE_CARD);
      const known = details.get(card.uuid)?.slices.get(Number(place));
      devices.delete(card.uuid);
      devices.set(id, {
        ...card,
        uuid: id,
        label: `${card.label}:${place}`,
        profile,
        // A profile's name overstates the memory, so it is only the fallback.
        memory: known?.memory ?? Number(gigabytes) * GIB,
        milligpus,
        ...(known && { instance: known.instance, compute_instance: known.computeInstance }),
      });
    } else if (!/^\s/.test(line)) {
      const facts = cards.get(uuid);
      const minor = details.get(uuid)?.minor;
      card = facts && {
        uuid,
        card: uuid,
        label: String(index),
        model,
        memory: facts.unified ? totalmem() : facts.memory,
        profile: null,
        milligpus: WHOLE_CARD,
        cuda,
        capability: facts.capability,
        ...(minor !== undefined && { minor }),
      };
      if (card && !facts?.mig) devices.set(uuid, card);
    }
  }
  return [...devices.values()].map(withOwnMemory);
}

/** The compute instances of a GPU instance share its memory. Each counts its part, so that none is promised twice. */
function withOwnMemory(device: Device, _index: number, all: readonly Device[]): Device {
  const sharers = all.filter((other) => shareInstance(device, other));
  if (sharers.length < 2 || device.memory === null) return device;
  return { ...device, memory: Math.floor(((device.memory / MIB) * device.milligpus) / milligpusOf(sharers)) * MIB };
}

/** Into how many compute slices MIG divides a card. */
const partsOf = (model: string) => (/\b(A30|RTX PRO 6000)\b/.test(model) ? 4 : /\bRTX PRO\b/.test(model) ? 2 : 7);
