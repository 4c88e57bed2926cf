import { Client } from '../../client/client.js';
import { readDocuments } from '../../client/documents.js';
import { InvalidInputError } from '../../client/errors.js';
import type { ContainerRequest } from '../../model/records.js';
import { invalid } from '../../model/refusal.js';
import type { RequestInput } from '../../model/request.js';
import { type JsonOption, print, printJson } from '../output.js';

/** Every request is checked before any is submitted, so a fault in the last does not leave half a batch running. */
export async function submit(files: string[], options: JsonOption): Promise<void> {
  const client = new Client();
  const requests = files.flatMap(requestsIn);
  for (const { request, place } of requests) {
    await client.check(request).catch((error) => {
      throw error instanceof InvalidInputError ? invalid(`${place}: ${error.message}`) : error;
    });
  }
  const submitted: ContainerRequest[] = [];
  for (const { request } of requests) {
    const record = await client.submit(request);
    submitted.push(record);
    if (!options.json) print(record.uuid);
  }
  if (options.json) printJson(submitted);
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
