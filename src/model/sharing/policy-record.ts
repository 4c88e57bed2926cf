import { z } from 'zod';
import type { Sharing } from './limits.js';

const settingsRecord = z
  .record(z.string(), z.union([z.number(), z.string(), z.boolean()]))
  .describe('In bytes and seconds.');

export const policyRecord = z.object({
  path: z.string().nullable().describe('The file on the control host.'),
  problem: z.string().nullable().describe('Why the file on disk was refused. The last good policy then holds.'),
  warnings: z.array(z.string()),
  site: settingsRecord.describe('The keys that are no limits. The address of a webhook is a secret, and is left out.'),
  defaults: settingsRecord,
  groups: z.array(z.object({ name: z.string(), members: z.array(z.string()), limits: settingsRecord })),
  users: z.array(z.object({ name: z.string(), limits: settingsRecord })),
  exemptions: z.array(
    z.object({ user: z.string(), until: z.string(), reason: z.string().nullable(), limits: settingsRecord }),
  ),
});

export type PolicyInForce = z.output<typeof policyRecord>;
export type PolicySettings = z.output<typeof settingsRecord>;

function flatLimits({ container_types = {}, ...limits }: Sharing['defaults']): PolicySettings {
  const types = Object.entries(container_types).map(([type, value]) => [`container_types.${type}`, value] as const);
  return Object.fromEntries([...Object.entries(limits), ...types].map(([name, value]) => [name, value ?? 'unlimited']));
}

export function policyView(sharing: Sharing): Omit<PolicyInForce, 'path' | 'problem' | 'warnings'> {
  const { fair_share_half_life, preemption_grace, shared_queue = true, webhook } = sharing;
  return {
    site: { fair_share_half_life, preemption_grace, shared_queue, webhook: webhook ? 'set' : 'none' },
    defaults: flatLimits(sharing.defaults),
    groups: Object.entries(sharing.groups).map(([name, { members, ...layer }]) => ({
      name,
      members,
      limits: flatLimits(layer),
    })),
    users: Object.entries(sharing.users).map(([name, layer]) => ({ name, limits: flatLimits(layer) })),
    exemptions: sharing.exemptions.map(({ user, until, reason = null, ...layer }) => ({
      user,
      until,
      reason,
      limits: flatLimits(layer),
    })),
  };
}
