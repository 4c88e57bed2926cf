import { expect, test, vi } from 'vitest';
import { Writers } from '../../src/host/checkpoints/writers.js';
import { temporaryFolder } from '../support/store.js';

test('the notes before a TERM and a KILL that come together are both kept', async () => {
  vi.spyOn(Writers.prototype, 'list').mockResolvedValue([]);
  for (let round = 0; round < 50; round += 1) {
    const folder = temporaryFolder();
    const scratch = { stopNotesRecord: `${folder}/stops.json`, openFilesRecord: `${folder}/open.json` };
    // Each activity has an instance of its own.
    const [term, kill] = [new Writers(undefined, undefined, scratch), new Writers(undefined, undefined, scratch)];
    await Promise.allSettled([term.noteStop('job'), kill.noteStop('job')]);
    expect(await term.stopNotes()).toHaveLength(2);
  }
});
