import { setCurrentDetails, upsertSearchAttributes, workflowInfo } from '@temporalio/workflow';
import type { Failure } from '../model/requests/failure.js';
import { asCode } from '../model/requests/summary.js';
import { type Attribute, SEARCH_ATTRIBUTES } from './definitions.js';

interface Shown {
  waiting_reason: string | null;
  failure: Failure | null;
  exit_code: number | null;
}

/** Keeps the Web UI's search attributes and details current. */
export function display(
  attributes: Record<Attribute, string | null>,
  { waiting_reason, failure, exit_code }: Shown,
): void {
  const current = workflowInfo().typedSearchAttributes;
  const updates = Object.entries(attributes)
    .map(([name, value]) => ({ key: SEARCH_ATTRIBUTES[name as Attribute], value }))
    .filter(({ key, value }) => (current.get(key) ?? null) !== value);
  if (updates.length > 0) upsertSearchAttributes(updates);

  const facts = [
    attributes.runner && `runner ${attributes.runner}`,
    exit_code !== null && `exit code ${exit_code}`,
    waiting_reason,
    failure?.message,
  ];
  setCurrentDetails(
    [`**${attributes.status}**`, ...facts.map((fact) => fact && asCode(fact))].filter(Boolean).join(' · '),
  );
}
