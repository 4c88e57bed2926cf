import { afterAll, expect, test } from 'vitest';
import { gated, IMAGE, ready, useBerth } from '../support/e2e.js';
import { startMailServer, startWebhook } from '../support/receivers.js';

const [hook, smtp] = [await startWebhook(404), await startMailServer()];
afterAll(() => [hook, smtp].forEach((server) => void server.close()));
const berth = useBerth({ settings: { webhook_hosts: hook.host, smtp_url: smtp.url, smtp_from: 'berth@lab.test' } });

test('an admin sees whose work it is, removes a user, and hands their workspace and data on', async () => {
  expect(await berth.ok(['ps', '-a'])).not.toContain('OWNER');
  const [leaver, heir] = [await berth.addUser('leaver'), await berth.addUser('heir')];
  const as = (user, args) => berth.cli(args, { env: { BERTH_TOKEN: user.token, BERTH_URL: berth.addresses.url } });
  berth.write({ 'notes/a': 'kept' });
  await as(leaver, ['put', 'notes', '--name', 'notes']);
  await as(leaver, ['workspace', 'start', 'dev', IMAGE]);
  await as(leaver, ['exec', 'dev', 'sh', '-c', 'echo mine > /work']);
  const job = await ready(berth, await leaver.client.submit(gated('true')));
  for (const list of [['ps'], ['ls'], ['workspace', 'ls']]) expect(await berth.ok(list)).toMatch(/OWNER.*\n.* leaver/);
  expect((await as(leaver, ['ps'])).stdout).not.toContain('OWNER');

  expect((await berth.cli(['user', 'rm', 'leaver'])).stderr).toMatch(/2 jobs cancelled\n.*1 workspace kept/);
  expect((await as(leaver, ['ps'])).stderr).toContain('the token is not valid');
  expect(await berth.ok(['user', 'ls'])).toMatch(/leaver +removed/);
  expect((await berth.client.wait(job.uuid)).outcome).toBe('cancelled');
  await expect.poll(async () => (await berth.client.workspaces.show('leaver/dev')).status).toBe('stopped');

  await berth.ok(['user', 'rm', 'leaver', '--give-to', 'heir']);
  expect((await as(heir, ['ls', 'notes'])).stdout).toBe('4  a');
  await as(heir, ['workspace', 'resume', 'dev']);
  expect((await as(heir, ['exec', 'dev', 'cat', '/work'])).stdout).toBe('mine');
  await heir.client.workspaces.remove('dev', { force: true });
});

test('a token is given a life, listed and revoked from the command line', async () => {
  const token = await berth.ok(['token', '--ttl', '2h']);
  const id = token.split('/')[1];
  expect(await berth.ok(['token', '--list', 'admin'])).toMatch(new RegExp(`${id} +admin +api .* 20\\d\\d-`));
  expect(await berth.ok(['token', '--revoke', token])).toBe(id);
  expect(await berth.ok(['token', '--list'])).not.toContain(id);
});

test('a misspelt user in the policy is a warning in limits, doctor and the log', async () => {
  berth.write({ 'home/policy.yaml': 'users: { amdin: { max_gpus: 1 } }\n' });
  const warning = 'users: there is no user "amdin"; did you mean "admin"?';
  await expect.poll(() => berth.read('home/berth.log')).toContain(JSON.stringify(warning).slice(1, -1));
  expect((await berth.cli(['limits'])).stderr).toContain(warning);
  expect(JSON.parse((await berth.cli(['doctor', '--json'])).stdout)).toContainEqual({
    check: 'Policy',
    result: 'warning',
    detail: warning,
  });
});

test('--notify tells of a job and of a sweep, and a message that was given up is shown', async () => {
  expect((await berth.cli(['run', '--notify', 'end', IMAGE, 'true'])).stderr).toContain('berth notify set');
  await berth.ok(['notify', 'set', 'me@lab.test']);
  await berth.ok(['run', '--name', 'told', '--notify', hook.url, IMAGE, 'true']);
  await berth.cli([
    'sweep',
    '--name',
    'codes',
    '--notify',
    'failure',
    '--values',
    'N=0,3',
    IMAGE,
    'sh',
    '-c',
    'exit $N',
  ]);
  await expect.poll(() => berth.ok(['notify'])).toMatch(/codes +failed .* me@lab.test +sent/);
  expect(smtp.mails).toMatchObject([{ subject: '[Berth] Batch "codes" failed' }]);
  expect(smtp.mails[0].text).toContain(`2 jobs: 1 succeeded, 1 failed.\n${berth.addresses.url}/#/job/`);
  expect(await berth.ok(['show', 'told'])).toContain('NOT SENT after 1 try: the webhook answered 404');
  expect(berth.read('home/berth.log')).not.toMatch(/s3cret|me@lab/);
});
