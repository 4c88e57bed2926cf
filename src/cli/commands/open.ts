import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';
import { type JsonOption, print, printJson } from '../output.js';

export async function open(id: string, port: string | undefined, options: JsonOption): Promise<void> {
  const client = new Client();
  const url = await client.workspaces.appLink(id, port ?? (await portOfApp(client, id)));
  if (options.json) printJson({ url });
  else print(url);
}

async function portOfApp(client: Client, id: string): Promise<number> {
  const { workspace_uuid } = await client.show(id);
  const [app] = workspace_uuid ? (await client.workspaces.show(workspace_uuid)).apps : [];
  if (!app) throw invalid(`${id} was not started with --app, so name a port, as in "berth open ${id} 6006"`);
  return app.port;
}
