import { readDocuments } from '../../client/local/documents.js';
import { invalid, messageOf } from '../../model/refusal.js';
import { type Sharing, sharingSchema } from '../../model/sharing/limits.js';
import { validate } from '../../model/validation.js';

export function readPolicy(path: string): Sharing {
  const [document, second] = readDocuments(path);
  // Editors truncate a file before writing it, and reading it at that moment must not lift every limit.
  if (!document) throw invalid(`${path}:1: is empty; for no limits, write "defaults: {}"`);
  if (second) throw invalid(`${second.place}: a policy is one document`);
  try {
    return validate(sharingSchema, document.value);
  } catch (error) {
    const issues = sharingSchema.safeParse(document.value).error?.issues ?? [];
    const misspelt = issues.find((issue) => issue.code === 'unrecognized_keys');
    const field = misspelt ? [...misspelt.path, ...misspelt.keys.slice(0, 1)] : (issues[0]?.path ?? []);
    throw invalid(`${document.placeOf?.(field) ?? document.place}: ${messageOf(error)}`);
  }
}
