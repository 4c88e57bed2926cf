import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { addCollection, getCollection, updateCollection } from '../../src/control/collections/collections.js';
import { createCollection } from '../../src/control/collections/edit.js';
import { collectGarbage } from '../../src/control/collections/garbage.js';
import { saveOutput } from '../../src/control/containers/exit.js';
import { storePolicy } from '../../src/control/sharing/reload.js';
import { sharingSchema } from '../../src/model/sharing/limits.js';
import { blockPath } from '../../src/store/block-files.js';
import { contentOf, saveContent } from '../../src/store/manifests.js';

export const JOB = { mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' };

export const sha256Of = (text) => createHash('sha256').update(text).digest('hex');
export const fileOf = (folder, text) => blockPath(join(folder, 'blocks'), sha256Of(text));

/** Adds helpers for blocks and collections to a test store. Each text is one block, and one file. */
export function storageHelpers(s) {
  const upload = (text, sender = s.alice) => s.blocks.put([Buffer.from(text)], sender.uuid);
  const contentWith = (locators, name = 'f') =>
    contentOf(
      locators
        .map((locator, index) => `.${index ? `/${index}` : ''} ${locator} 0:${locator.slice(33)}:${name}\n`)
        .join(''),
    );

  /** As a client does it: a block that the sender has sent before is not sent again. */
  async function send(texts, sender) {
    const locators = [];
    for (const text of [texts].flat())
      locators.push((await s.blocks.sentBefore(sha256Of(text), sender.uuid)) ?? (await upload(text, sender)));
    return contentWith(locators);
  }

  async function storeOutput(request, texts) {
    const content = await send(texts, s.runner);
    const container = await s.container(request);
    await s.db.write((tx) => saveOutput(tx, container, { content, skipped: [], skippedCount: 0 }, s.runner.uuid));
    return content.portable_data_hash;
  }

  return {
    ...s,
    upload,
    send,
    storeOutput,
    async save(locator, name = 'f') {
      const content = contentWith([locator], name);
      await s.db.write((tx) => saveContent(tx, content, s.alice.uuid));
      return content.portable_data_hash;
    },
    keep: (hash) => s.db.write((tx) => addCollection(tx, s.alice, hash, {})),
    async put(texts, owner = s.alice, fields = {}) {
      const content = await send(texts, owner);
      return s.db.write((tx) => createCollection(tx, owner, fields, content, {}));
    },
    /** Runs a job that writes these texts, unless it is reused. */
    async run(texts, fields = {}, owner = s.alice) {
      const request = await s.submit({ ...JOB, ...fields }, owner);
      if (request.state === 'Final') return request;
      await s.start(request);
      return s.exit(request, 0, { output: await storeOutput(request, texts) });
    },
    remove: (uuid, now = true, actor = s.alice) =>
      s.db.write(async (tx) =>
        updateCollection(tx, actor, await getCollection(tx, actor, uuid), {
          trash_at: tx.now(),
          ...(now && { delete_at: tx.now() }),
        }),
      ),
    isStored: (locator) =>
      s.blocks.soundFile(locator).then(
        () => true,
        () => false,
      ),
    collect: (dryRun = false) => collectGarbage(s.store, dryRun),
    setPolicy: (policy) =>
      s.db.write((tx) => storePolicy(tx, { path: 'policy.yaml', sharing: sharingSchema.parse(policy), problem: null })),
    async eventsOf(prefix) {
      await s.events.written;
      return (await s.events.read()).events.filter(({ type }) => type.startsWith(prefix));
    },
  };
}
