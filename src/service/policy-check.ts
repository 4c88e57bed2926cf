import { readFile } from 'node:fs/promises';
import type { Home } from '../client/local/home.js';
import { Client } from '../client/sdk/client.js';
import { messageOf } from '../model/refusal.js';

const ANSWER_TIMEOUT_MS = 5000;

/** Asks the running control process what is amiss in its policy, since only it knows who the users are. */
export async function checkPolicyInForce(home: Home): Promise<string | { warning: string }> {
  try {
    const token = (await readFile(home.adminTokenFile, 'utf8')).trim();
    const { sharing } = new Client({ url: home.addresses()?.url, token });
    const found = await sharing.limits(undefined, { signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) });
    const refused = found.policy_problem ? [`the file was refused: ${found.policy_problem}`] : [];
    const warnings = [...refused, ...(found.policy_warnings ?? [])];
    return warnings.length > 0 ? { warning: warnings.join('. ') } : 'it names nobody who does not exist';
  } catch (error) {
    return { warning: `not checked: ${messageOf(error)}` };
  }
}
