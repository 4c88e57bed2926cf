import { execa } from 'execa';
import { expect, test } from 'vitest';
import { IMAGE, peakMemory, useBerth } from '../support/e2e.js';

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
