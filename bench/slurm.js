import { setTimeout as sleep } from 'node:timers/promises';
import { IMAGE, TestBerth } from '../test/support/berth.js';
import { compared, exec, race } from './measure.js';

/** The jobs are held, so that no container competes with the commands. `squeue` lists 5 to 45 of them. */
export default async function slurm() {
  const berth = new TestBerth({ settings: { slurm_image: IMAGE } });
  const cwd = berth.path('work');
  berth.write({ 'work/job.sh': '#!/bin/sh\n#SBATCH --time=10 --hold\ntrue\n' });
  berth.env.BERTH_HOST_ROOTS = cwd;
  try {
    await berth.up();
    await berth.client.admin.setAccount('admin', process.env.USER ?? 'root');
    await berth.ok(['slurm', 'install', '--dir', 'bin']);
    const options = { cwd, env: { ...process.env, ...berth.env, HOME: cwd } };
    const took = await race(
      {
        node: () => exec(process.execPath, ['-e', '0'], options),
        sbatch: () => exec(berth.path('bin/sbatch'), ['job.sh'], options),
        squeue: () => exec(berth.path('bin/squeue'), [], options),
      },
      { rounds: 40, warmUp: 5, settle: () => sleep(250) },
    );
    return ['sbatch', 'squeue'].map((name) => compared(`\`${name}\``, took[name], '`node -e 0`', took.node, 2));
  } finally {
    await berth.dispose();
  }
}
