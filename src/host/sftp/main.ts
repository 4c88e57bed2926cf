// Runs beside a container, in its pid namespace, and serves its files over SFTP on stdin and stdout.
// It sees none of Berth's packages, so it may import only files that need none.
import { openSync, statSync } from 'node:fs';
import { messageOf } from '../../model/refusal.js';
import { send } from '../../streams/pipes.js';
import { packetsOf, toByteString } from '../../streams/sftp.js';
import { O_PATH, Root } from './root.js';
import { SftpServer } from './server.js';
import { Users } from './users.js';

/** What Docker would give an exec in the container. */
export interface SftpOrders {
  /** `USER[:GROUP]`, or empty for root. */
  user: string;
  addedGroups: number[];
  home: string | undefined;
  workdir: string;
}

function isFolder(root: Root, path: string): boolean {
  try {
    return root.pinned(`${path}/`, (folder) => statSync(folder).isDirectory());
  } catch {
    return false;
  }
}

async function serve(orders: SftpOrders): Promise<void> {
  const root = new Root(openSync('/proc/1/root', O_PATH));
  const users = new Users(root);
  const { uid, gid, groups, home } = users.identify(orders.user);
  process.setgroups?.([gid, ...groups, ...orders.addedGroups]);
  process.setgid?.(gid);
  // For any user but root, this drops every capability.
  process.setuid?.(uid);
  process.umask(0o022);
  const wanted = orders.home ? toByteString(orders.home) : home || '/';
  root.home = isFolder(root, wanted) ? wanted : toByteString(orders.workdir);

  const server = new SftpServer(root, users);
  process.stdout.on('error', () => {});
  try {
    for await (const request of packetsOf(process.stdin)) await send(process.stdout, server.answer(request));
  } finally {
    server.end();
  }
}

await serve(JSON.parse(String(process.argv[2]))).catch((error) => {
  process.stderr.write(`${messageOf(error)}\n`);
  process.exitCode = 1;
});
