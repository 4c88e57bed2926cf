import { Client } from '../../client/sdk/client.js';
import type { Forgotten } from '../../model/requests/forgotten.js';
import { forEachId, type JsonOption, print, printJson, say } from '../output.js';

export async function forget(ids: string[], options: JsonOption): Promise<void> {
  const client = new Client();
  const results = (await forEachId(ids, (id) => client.forget(id))).flat();
  const withdrawn = new Set(results.flatMap((one) => (one.status === 'withdrawn' && one.container_uuid) || []));
  if (results.some(({ status }) => status === 'not_owner')) process.exitCode = 1;
  if (options.json) return printJson(results);
  for (const uuid of withdrawn) print(uuid);
  for (const result of results) explain(result, withdrawn);
}

function explain({ request_uuid, status, identical }: Forgotten, withdrawn: Set<string>): void {
  if (status === 'not_reusable') say(`${request_uuid} has no result that could be reused`);
  if (status === 'not_owner')
    say(`${request_uuid} has another user's result, which only they or an admin may withdraw`);
  for (const { container_uuid, same_output } of identical) {
    if (container_uuid && withdrawn.has(container_uuid)) continue;
    const other = `${container_uuid ?? "another user's container"}${same_output ? ', with the same output,' : ''}`;
    say(`${other} is the same job as ${request_uuid}, and can still be reused`);
  }
}
