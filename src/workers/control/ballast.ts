import { rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import type { Logger } from 'pino';
import { ignoreMissing } from '../../model/refusal.js';
import type { Reserve } from '../../store/reserve.js';

const CHECK_MS = 1000;
const SHARE_OF_RESERVE = 1 / 4;

/**
 * Keeps a part of the reserve in a file, since other programs do not respect it. The file is deleted when the disk is
 * all but full, and made again once there is room.
 */
export async function keepBallast(reserve: Reserve, logger: Logger): Promise<void> {
  const file = join(reserve.folder, 'ballast');
  let isHeld = (await stat(file).catch(ignoreMissing)) !== undefined;
  let freeBefore = 0;

  async function check(): Promise<void> {
    const { free, size } = await reserve.measure();
    const bytes = Math.floor(size * SHARE_OF_RESERVE);
    // A program that is still filling the disk would take the freed space too.
    const hasSettled = free >= freeBefore;
    freeBefore = free;
    if (isHeld && (bytes === 0 || (free < bytes / 4 && hasSettled))) {
      await rm(file, { force: true });
      isHeld = false;
      if (bytes > 0) logger.warn(`The disk of ${reserve.folder} is full. Its reserve now goes to the records.`);
    } else if (!isHeld && bytes > 0 && free > 2 * size) {
      isHeld = true;
      // A file system that cannot allocate ahead gets no ballast. Written zeros would not do, since it may compress them.
      await execa('fallocate', ['--length', String(bytes), file], { reject: false });
    }
  }

  async function repeat(): Promise<void> {
    await check().catch((err) => logger.debug({ err }, 'Cannot check the reserve'));
    setTimeout(repeat, CHECK_MS).unref();
  }
  await repeat();
}
