import { readDocuments } from '../client/local/documents.js';
import { invalid } from '../model/refusal.js';
import type { RequestInput } from '../model/requests/request.js';
import { fieldName, shown } from '../model/validation.js';

type Path = readonly PropertyKey[];

export interface WrittenRequest {
  request: RequestInput;
  /** The file and line of a field, or of its nearest enclosing field. */
  placeOf(path: Path): string;
}

export function requestsIn(file: string): WrittenRequest[] {
  const found = readDocuments(file).flatMap(({ value, place, placeOf = () => place }) => {
    if (!Array.isArray(value)) return written(value, placeOf);
    // Where items share a line, the line alone does not say which is meant.
    const shareLines = new Set(value.map((_, index) => placeOf([index]))).size < value.length;
    return value.map((item: unknown, index) =>
      written(item, (path) => `${placeOf([index, ...path])}${shareLines ? `: item ${index + 1}` : ''}`),
    );
  });
  if (found.length === 0) throw invalid(`${file === '-' ? 'standard input' : file} holds no request`);
  return found;
}

function written(value: unknown, placeOf: WrittenRequest['placeOf']): WrittenRequest {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw invalid(`${placeOf([])}: expected a request, with fields such as container_image and command`);
  if ('container_request' in value && Object.keys(value).length === 1)
    return written(value.container_request, (path) => placeOf(['container_request', ...path]));
  return { request: value as RequestInput, placeOf };
}

/** Rewrites the API's refusal of a batch so that it begins with the file and line of the field at fault. */
export function withPlace(message: string, requests: WrittenRequest[]): string {
  const [, index, fault = ''] = /^requests\["?(\d+)"?\](?:\.|: |(?=\[))(.*)$/s.exec(message) ?? [];
  const culprit = requests[Number(index)];
  if (culprit) return `${culprit.placeOf(pathIn(fault, culprit.request))}: ${fault}`;

  // A fault of the graph names its requests.
  const named = requests.findLast(({ request: { name } }) =>
    [`${shown(name)} is the name of`, `in a circle: ${shown(name)} needs`].some((words) => message.includes(words)),
  );
  return named ? `${named.placeOf(['name'])}: ${message}` : message;
}

/** Follows the field name with which a fault begins, as far as the request has such fields. */
function pathIn(fault: string, value: unknown, path: Path = []): Path {
  if (typeof value !== 'object' || value === null) return path;
  const entries: [PropertyKey, unknown][] = Array.isArray(value) ? [...value.entries()] : Object.entries(value);
  for (const [key, inner] of entries) {
    const field = fieldName([...path, key]);
    if (fault.startsWith(field) && /^[.:[]/.test(fault.slice(field.length)))
      return pathIn(fault, inner, [...path, key]);
  }
  const quoted = entries.find(([key, inner]) =>
    fault.includes(Array.isArray(value) ? ` ${shown(inner)}` : `unknown field ${shown(key)}`),
  );
  return quoted ? [...path, quoted[0]] : path;
}
