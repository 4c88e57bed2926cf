import { listOf } from '../options.js';

/** These belong to the machine or the job that submits, and the new job has its own. */
const NEVER_PASSED = /^(BERTH_|ARVADOS_API_|HOSTNAME$|(CUDA|NVIDIA)_VISIBLE_DEVICES$)/;
const OF_A_JOB = /^SLURMD?_/;

/** The variables that `--export` chooses from `own`. */
export function exportedOf(spec: string | undefined, own: NodeJS.ProcessEnv, isKept = (_: string) => false) {
  const items = listOf(spec) ?? ['ALL'];
  const isAll = items.some((item) => item.toUpperCase() === 'ALL');
  const variables: Record<string, string> = {};
  for (const [name, value = ''] of Object.entries(own)) {
    if (isAll || isKept(name) || items.includes(name)) variables[name] = value;
  }
  for (const [, name = '', value = ''] of items.map((item) => /^([^=]+)=(.*)$/s.exec(item) ?? [])) {
    if (name) variables[name] = value;
  }
  return variables;
}

export function environmentForJob(spec: string | undefined): Record<string, string> {
  const isInJob = process.env.SLURM_JOB_ID !== undefined;
  const isOfOuterJob = (name: string) => isInJob && (OF_A_JOB.test(name) || name === 'OMP_NUM_THREADS');
  const own = Object.entries(process.env).filter(([name]) => !NEVER_PASSED.test(name) && !isOfOuterJob(name));
  return exportedOf(spec, Object.fromEntries(own));
}
