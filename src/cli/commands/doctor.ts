import { Home } from '../../client/local/home.js';
import { diagnose } from '../../service/checks.js';
import { type JsonOption, printJson } from '../output.js';
import { printTable } from '../table.js';

export async function doctor(options: JsonOption & { config?: string }): Promise<void> {
  const findings = await diagnose(new Home(), options.config);
  if (options.json) printJson(findings);
  else printTable(findings.map(({ check, result, detail }) => [result, check, detail]));
  if (findings.some(({ result }) => result === 'problem')) process.exitCode = 1;
}
