// Runs in a helper container that has each of a job's folders mounted as a volume. It checks that those are the folders
// which the job's account reaches under their roots, and then keeps them mounted. It may import none of Berth's packages.
import { constants, fstatSync, openSync, readlinkSync, statSync } from 'node:fs';
import { isWithin } from '../../model/paths.js';
import { hasCode, messageOf } from '../../model/refusal.js';

export interface PinOrders {
  folders: { folder: string; root: string; mounted: string; file?: string | undefined }[];
  account: { uid: number; gid: number; groups: number[] } | undefined;
}

/** Linux's flag for a descriptor that only names a file. */
const O_PATH = 0o10000000;

const { folders, account } = JSON.parse(String(process.argv[2])) as PinOrders;
const open = (path: string) => `/proc/self/fd/${openSync(path, O_PATH | constants.O_DIRECTORY)}`;

/** Only the effective ids change, so that the account can neither trace nor kill this process. */
function asAccount<T>(work: () => T): T {
  if (!account) return work();
  process.setgroups?.(account.groups);
  process.setegid?.(account.gid);
  process.seteuid?.(account.uid);
  try {
    return work();
  } finally {
    process.seteuid?.(0);
  }
}

function faultOf({ folder, root, mounted, file }: PinOrders['folders'][number]): string | null {
  try {
    const top = open(root);
    if (readlinkSync(top) !== root || !isWithin(folder, root)) return `a link leads out of ${root}`;
    const found = folder === root ? top : asAccount(() => open(top + folder.slice(root.length)));
    if (!isWithin(readlinkSync(found), root)) return `a link leads out of ${root}`;
    if (file) asAccount(() => statSync(`${found}/${file}`));
    const [own, docker] = [
      fstatSync(Number(found.split('/').at(-1)), { bigint: true }),
      statSync(mounted, { bigint: true }),
    ];
    return own.dev === docker.dev && own.ino === docker.ino ? null : 'it was replaced while it was being mounted';
  } catch (error) {
    if (hasCode(error, 'EACCES')) return 'your account may not enter a folder above it';
    return hasCode(error, 'ENOENT', 'ENOTDIR') ? `it has gone, or a link leads out of ${root}` : messageOf(error);
  }
}

console.log(JSON.stringify(folders.map(faultOf)));
setInterval(() => {}, 2 ** 30);
