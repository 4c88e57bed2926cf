import { createHash, randomBytes } from 'node:crypto';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { IMAGE, peakMemory, script, useBerth } from '../support/e2e.js';

const berth = useBerth();
const LIMIT = 400e6;

test('2 GB goes in and out with no process above 400 MB, and a terminal sees a progress bar', {
  timeout: 600_000,
}, async () => {
  await execa('sh', ['-c', 'head -c 2000000000 /dev/urandom > big'], { cwd: berth.folder });
  // One byte in front, so that no block of the output is one of the input's.
  const job = `--in ./big:/big --out result:/out ${IMAGE} sh -c '(printf x; cat /big) > /out/big'`;
  berth.write({
    'peak.cjs': `process.on('exit', () => require('fs').writeFileSync('peak', String(process.resourceUsage().maxRSS * 1024)))`,
  });
  const [node, cli] = berth.command;
  const terminal = await execa('script', ['-qec', `${node} -r ./peak.cjs ${cli} run ${job}`, '/dev/null'], {
    cwd: berth.folder,
    env: berth.env,
    stdin: 'ignore',
  });

  await execa('cmp', ['-i', '0:1', 'big', 'result/big'], { cwd: berth.folder });
  expect(terminal.stdout).toMatch(/\.\/big .* \d+% of 1\.9 GiB/);
  expect(Number(berth.read('peak'))).toBeLessThan(LIMIT);
  for (const role of ['supervisor', 'control', 'runner', 'temporal'])
    expect(peakMemory(berth.pid(role)), role).toBeLessThan(LIMIT);
});

test('a damaged block of a large input fails the job with its name, and putting the data again mends it', async () => {
  const data = randomBytes(70e6);
  berth.write({ 'medium/f': data });
  const { uuid } = await berth.client.put(berth.path('medium'));
  const digestOf = (algorithm, bytes) => createHash(algorithm).update(bytes).digest('hex');
  const last = data.subarray(2 ** 26);
  const name = digestOf('sha256', last);
  berth.write({ [`home/blocks/${name.slice(0, 2)}/${name}`]: randomBytes(last.length) });

  const request = script('md5sum /in/f', { mounts: { '/in': { kind: 'collection', uuid } } });
  // The second time its file has been set aside.
  for (const _ of ['damaged', 'missing'])
    expect((await berth.client.run(request)).failure).toEqual({
      kind: 'mount',
      message: expect.stringContaining(`block ${digestOf('md5', last)} is damaged or missing`),
    });
  await berth.client.put(berth.path('medium'));
  expect(await berth.log((await berth.client.run(request)).uuid)).toContain(digestOf('md5', data));
});
