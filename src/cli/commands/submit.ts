import { ApiError } from '../../client/errors.js';
import { readDocuments } from '../../client/local/documents.js';
import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';
import type { RequestInput } from '../../model/requests/request.js';
import { type JsonOption, print, printJson, say } from '../output.js';

/** The files make one batch, so a fault in the last request does not leave the others running. */
export async function submit(
  files: string[],
  options: JsonOption & { name?: string; dryRun?: boolean },
): Promise<void> {
  const found = files.flatMap(requestsIn);
  const { requests } = await new Client().batches
    .submit(
      found.map(({ request }) => request),
      options,
    )
    .catch((error) => {
      if (!(error instanceof ApiError)) throw error;
      throw invalid(
        error.message.replace(/^requests\[(\d+)\](?:\.|: )/, (_, index) => `${found[Number(index)]?.place}: `),
      );
    });
  if (options.json) printJson(requests);
  else if (options.dryRun)
    say(`${requests.length === 1 ? 'the request is' : `all ${requests.length} requests are`} valid`);
  else for (const { uuid } of requests) print(uuid);
}

function requestsIn(file: string): { request: RequestInput; place: string }[] {
  const found = readDocuments(file).flatMap(({ value, place }) =>
    Array.isArray(value)
      ? value.map((item: unknown, index) => ({ value: item, place: `${place}: item ${index + 1}` }))
      : { value, place },
  );
  if (found.length === 0) throw invalid(`${file} holds no request`);
  return found.map(({ value, place }) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) {
      throw invalid(`${place}: expected a request, with fields such as container_image and command`);
    }
    const isWrapped = 'container_request' in value && Object.keys(value).length === 1;
    return { request: (isWrapped ? value.container_request : value) as RequestInput, place };
  });
}
