import { expect, onTestFinished, test } from 'vitest';
import { listNotifications } from '../../src/control/notifications/queue.js';
import { settingsSchema } from '../../src/model/site/settings.js';
import { createSender } from '../../src/workers/control/sender.js';
import { startMailServer, startWebhook } from '../support/receivers.js';
import { eventually, useWorkflows } from '../support/workflows.js';

const start = useWorkflows();

async function site({ statuses = [], codes = [], policy = {} } = {}) {
  const [hook, smtp] = [await startWebhook(...statuses), await startMailServer(...codes)];
  const workflows = await start({ webhookHosts: [hook.host], sendsMail: true, ...policy });
  const { lab, connection, workflow } = workflows;
  const settings = { smtp_url: smtp.url, smtp_from: 'berth@lab.test', public_url: 'https://head.lab.test' };
  const sender = await createSender(lab.store, settingsSchema.parse(settings), { connection, namespace: 'default' });
  const running = sender.run();
  onTestFinished(async () => {
    hook.close();
    smtp.close();
    sender.shutdown();
    await running;
  });
  return {
    ...workflows,
    hook,
    smtp,
    messages: async (user = lab.alice) => (await listNotifications(lab.db, user)).toReversed(),
    /** Ends a job that never ran, which is the quickest way to a message. */
    async cancelled(to, owner?, fields = {}) {
      const request = await lab.admit({ not_before: '2120-01-01T00:00:00Z', notify: { to }, ...fields }, owner);
      return lab.steer(request, { name: 'cancel' });
    },
    /** All that Temporal and the event log have on alice's messages, with the payloads decoded. */
    async traces() {
      const notifier = workflow(`notify-${lab.alice.uuid}`);
      await notifier.result();
      const { events } = await notifier.fetchHistory();
      const plain = (value) =>
        value instanceof Uint8Array
          ? Buffer.from(value).toString()
          : value && typeof value === 'object'
            ? Object.values(value).map(plain)
            : value;
      await lab.events.written;
      return JSON.stringify([plain(events), await lab.events.read()]);
    },
  };
}

test('a start and a failure reach a webhook and a mailbox in order, after a back-off, and leave no secret', async () => {
  const { submit, running, runner, hook, smtp, messages, traces } = await site({ statuses: [503], codes: [451] });
  const url = hook.url.replace('//', '//me:pa%24s@');
  const uuid = await submit({ name: 'train', notify: { on: ['start', 'failure'], to: [url, 'alice@lab.test'] } });
  await runner.exit(await running(uuid), 3);
  await eventually(async () => (await messages()).map(({ state }) => state)).toEqual(Array(4).fill('sent'));

  const link = `https://head.lab.test/#/job/${uuid}`;
  expect(hook.calls.map(({ status, body }) => `${status} ${body.status}`)).toEqual([
    '503 started',
    '200 started',
    '200 failed',
  ]);
  expect(hook.calls[0].body.id).toBe(hook.calls[1].body.id);
  expect(hook.calls[2]).toMatchObject({
    path: '/hooks/s3cret',
    headers: { authorization: `Basic ${btoa('me:pa$s')}` },
    body: { uuid, name: 'train', url: link, text: `Job \`train\` failed: \`the command exited with code 3\`\n${link}` },
  });
  expect(smtp.mails.map(({ subject }) => subject)).toEqual([
    '[Berth] Job "train" started',
    '[Berth] Job "train" failed',
  ]);
  expect(smtp.mails[1]).toMatchObject({ envelope: ['alice@lab.test'], from: { address: 'berth@lab.test' } });
  expect(smtp.mails[1].text).toContain(link);

  const seen = await traces();
  expect(seen).toContain('Send by webhook: `train` failed');
  expect(seen).toContain('the mail server answered 451');
  for (const secret of ['s3cret', hook.host, 'alice@lab.test']) expect(seen).not.toContain(secret);
});

test("a job's name stays text in a subject and in a chat", async () => {
  const { cancelled, hook, smtp } = await site();
  const name = 'é `<!channel>` @all\r\nBcc: x@lab.test =?utf-8?B?aGk=?=';
  await cancelled([hook.url, 'alice@lab.test'], undefined, { name });
  await eventually(() => hook.calls.length + smtp.mails.length).toBe(2);
  expect(hook.calls[0].body.name).toBe(name);
  expect(hook.calls[0].body.text).toMatch(/^Job `é '‹!channel›' @\u200ball Bcc: [^`\n]*` was cancelled/);
  expect(smtp.mails[0]).toMatchObject({
    envelope: ['alice@lab.test'],
    subject: '[Berth] Job "é `<!channel>` @all Bcc: x@lab.test = ?utf-8?B?aGk= ?=" was cancelled',
  });
  expect([smtp.mails[0].bcc, smtp.mails[0].html]).toEqual([undefined, undefined]);
});

test('a redirect, a refused address and a host that is no longer listed are given up at once', async () => {
  const { lab, cancelled, hook, smtp, messages, traces } = await site({ statuses: [307], codes: [550] });
  await cancelled([hook.url, 'nobody@lab.test']);
  await eventually(messages).toMatchObject([
    { state: 'failed', tries: 1, error: 'the webhook answered 307, and Berth follows no redirect' },
    { state: 'failed', tries: 1, error: 'the mail server answered 550 to RCPT TO' },
  ]);
  expect(await traces()).toMatch(/notification\.failed/);
  expect(await traces()).not.toContain('nobody@');

  const request = await lab.admit({ not_before: '2120-01-01T00:00:00Z', notify: { to: [hook.url] } });
  lab.db.policy.webhookHosts = ['127.0.0.1'];
  await lab.steer(request, { name: 'cancel' });
  await eventually(async () => (await messages())[2]).toMatchObject({
    state: 'failed',
    error: expect.stringContaining('webhook_hosts'),
  });
  expect([hook.calls.length, smtp.mails.length]).toEqual([1, 0]);
});

test('a receiver that stays down is given up after notify_retry_time', async () => {
  const { cancelled, hook, messages } = await site({ statuses: Array(9).fill(500), policy: { notifyRetryMs: 2500 } });
  await cancelled([hook.url]);
  await eventually(messages).toMatchObject([{ state: 'failed', error: 'the webhook answered 500' }]);
  expect(hook.calls.length).toBeLessThanOrEqual(2);
});

test("a receiver that hangs has one call at a time, and holds up neither jobs nor another user's messages", async () => {
  const { lab, cancelled, hook, smtp, messages, submit, running, runner, workflow } = await site({
    statuses: ['hang'],
  });
  for (let count = 0; count < 3; count += 1) await cancelled([hook.url]);
  await eventually(() => hook.calls.length).toBe(1);
  await cancelled(['bob@lab.test'], lab.bob);
  const uuid = await submit();
  await runner.exit(await running(uuid));
  expect((await workflow(uuid).result()).outcome).toBe('succeeded');
  await eventually(() => smtp.mails.length).toBe(1);
  // On a slow machine the first call may have timed out by now, but no later message has passed it unanswered.
  expect(hook.calls.length === 1 || hook.calls[1].body.id === hook.calls[0].body.id).toBe(true);
  hook.release();
  await eventually(async () => (await messages()).map(({ state }) => state)).toEqual(['sent', 'sent', 'sent']);
});
