import { Client } from '../../client/client.js';
import { forEachId, type JsonOption, print, printJson } from '../output.js';

export async function priority(id: string, value: string, options: JsonOption): Promise<void> {
  const request = await new Client().update(id, { priority: value });
  if (options.json) printJson(request);
  else print(request.uuid);
}

function steer(verb: 'cancel' | 'kill' | 'pause' | 'resume') {
  return async (ids: string[], options: JsonOption) => {
    const client = new Client();
    const requests = await forEachId(ids, (id) => client[verb](id));
    if (options.json) printJson(requests);
    else for (const { uuid } of requests) print(uuid);
  };
}

export const cancel = steer('cancel');
export const kill = steer('kill');
export const pause = steer('pause');
export const resume = steer('resume');
