import { Home } from '../../client/local/home.js';
import { diagnose } from '../../service/checks.js';
import { diagnoseGpus } from '../../service/gpu-check.js';
import { type JsonOption, printJson } from '../output.js';
import { printTable } from '../table.js';

export async function doctor(options: JsonOption & { config?: string; gpu?: boolean }): Promise<void> {
  const home = new Home();
  const findings = await diagnose(home, options.config);
  if (options.gpu) findings.push(...(await diagnoseGpus(home, options.config)));
  if (options.json) printJson(findings);
  else printTable(findings.map(({ check, result, detail }) => [result, check, detail]));
  if (findings.some(({ result }) => result === 'problem')) process.exitCode = 1;
}
