import type { Client } from '../client/sdk/client.js';

/** A table's column of owners, as cells to spread into its rows. */
export interface OwnerColumn {
  head: string[];
  of(record: { owner_uuid: string }): string[];
}

/** The column is there only for whoever can see several users: an admin of a Berth that others use too. */
export async function ownerColumn(client: Client): Promise<OwnerColumn> {
  const { items } = await client.admin.listUsers({ limit: 1000, count: 'none' });
  if (items.length < 2) return { head: [], of: () => [] };
  const names = new Map(items.map(({ uuid, username }) => [uuid, username]));
  return { head: ['OWNER'], of: ({ owner_uuid }) => [names.get(owner_uuid) ?? owner_uuid] };
}
