import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import type { Device } from '../../model/gpus/devices.js';
import { hasCode, messageOf } from '../../model/refusal.js';
import { type CardDetails, parseDetails } from './card-details.js';
import {
  type CardFacts,
  parseDevices,
  parseDriverVersion,
  parseQuery,
  parseUse,
  QUERY_FIELDS,
  USE_FIELDS,
} from './nvidia-smi.js';

const TIMEOUT_MS = 10_000;
/** `nvidia-smi -q` reads every sensor of every card. */
const DETAILS_TIMEOUT_MS = 60_000;

/** This machine's GPUs, as `nvidia-smi` last showed them. */
export class Gpus {
  devices: Device[] = [];
  /** Why no GPU can be allocated just now. The GPUs stay listed, so that jobs wait for them. */
  problem: string | null = null;
  isInstalled = true;
  driverVersion: string | null = null;
  /** An `nvidia-smi` call that hangs in the driver cannot be killed, so no other is started until it returns. */
  #stuck: Promise<unknown> | undefined;
  #details: { list: string; cards: Map<string, CardDetails> } | undefined;

  async refresh(): Promise<void> {
    try {
      const list = await this.run('-L');
      const [cards, banner] = [await this.query(), await this.run()];
      const devices = parseDevices(list, cards, banner, await this.details(list));
      if (!/^GPU /m.test(list)) throw new Error(`nvidia-smi: ${list.trim().slice(0, 300) || 'it lists no GPU'}`);
      Object.assign(this, { devices, driverVersion: parseDriverVersion(banner), problem: null });
    } catch (error) {
      // A driver that is loaded again may number its cards differently.
      this.#details = undefined;
      this.isInstalled = !hasCode(error, 'ENOENT');
      this.problem = this.isInstalled || this.devices.length > 0 ? messageOf(error) : null;
    }
  }

  /**
   * The highest use among these devices, or null if one cannot be measured. A slice has no figure of its own, so it
   * is in use while its card has a compute process of this container's.
   */
  async utilization(uuids: readonly string[], pids: readonly number[]): Promise<number | null> {
    const cards = await this.query();
    const figures = [];
    for (const uuid of uuids) {
      const isSlice = this.devices.some((device) => device.uuid === uuid && device.profile);
      figures.push(isSlice ? await this.computeUse(pids) : (cards.get(uuid)?.utilization ?? null));
    }
    return figures.includes(null) ? null : Math.max(0, ...figures.map(Number));
  }

  /** Of these whole cards: the highest use, and their memory together. A figure is null if one card lacks it. */
  async useOf(cards: readonly Device[]): Promise<Record<'percent' | 'memory' | 'memoryTotal', number | null>> {
    const use = parseUse(await this.run(`--query-gpu=${USE_FIELDS.join(',')}`, '--format=csv,noheader'));
    function combined(
      figureOf: (card: Device) => number | null | undefined,
      combine = (a: number, b: number) => a + b,
    ) {
      const figures = cards.flatMap((card) => figureOf(card) ?? []);
      return figures.length === cards.length ? figures.reduce((a, b) => combine(a, b), 0) : null;
    }
    return {
      percent: combined(({ uuid }) => use.get(uuid)?.percent, Math.max),
      memory: combined(({ uuid }) => use.get(uuid)?.memory),
      memoryTotal: combined(({ memory }) => memory),
    };
  }

  /** The UUIDs of the cards that have a compute process, in a container or not. */
  async busyCards(): Promise<string[]> {
    return (await this.run('--query-compute-apps=gpu_uuid', '--format=csv,noheader')).match(/GPU-[\w-]+/g) ?? [];
  }

  /** Read again only when the list of devices has changed, since the call is slow. */
  private async details(list: string): Promise<Map<string, CardDetails>> {
    if (this.#details?.list !== list || this.#details.cards.size === 0)
      this.#details = { list, cards: parseDetails(await this.run('-q')) };
    return this.#details.cards;
  }

  private async computeUse(pids: readonly number[]): Promise<number | null> {
    const lines = (await this.run('--query-compute-apps=pid', '--format=csv,noheader')).split('\n').filter(Boolean);
    if (lines.some((line) => !/^\d+$/.test(line.trim()))) return null;
    return lines.some((line) => pids.includes(Number(line))) ? 100 : 0;
  }

  private async query(): Promise<Map<string, CardFacts>> {
    const ask = async (fields: string[]) =>
      parseQuery(await this.run(`--query-gpu=${fields.join(',')}`, '--format=csv,noheader'));
    const cards = await ask(QUERY_FIELDS);
    // Drivers before 510 refuse the last field.
    return cards.size > 0 ? cards : ask(QUERY_FIELDS.slice(0, -1));
  }

  /** Returns the output whatever the exit code: with one card lost, `nvidia-smi` fails but still lists the others. */
  private async run(...args: string[]): Promise<string> {
    const hung = new Error('nvidia-smi does not answer');
    if (this.#stuck) throw hung;
    const child = spawn('nvidia-smi', args, { stdio: ['ignore', 'pipe', 'ignore'] });
    const output = text(child.stdout).catch(() => '');
    try {
      await once(child, 'close', { signal: AbortSignal.timeout(args[0] === '-q' ? DETAILS_TIMEOUT_MS : TIMEOUT_MS) });
      return await output;
    } catch (error) {
      if (!hasCode(error, 'ABORT_ERR')) throw error;
      if (child.kill('SIGKILL')) {
        this.#stuck = once(child, 'exit').finally(() => {
          this.#stuck = undefined;
        });
      }
      throw hung;
    }
  }
}
