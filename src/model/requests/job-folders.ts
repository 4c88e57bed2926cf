interface Named {
  name: string | null;
}

/** Leaves room for a suffix within the 255 bytes that file systems allow. */
const MAX_BYTES = 200;
/** What some file system refuses or reads as a path, and what would hide the rest of a line on a terminal. */
const UNSAFE = /[/\\:*?"<>|\p{Cc}\p{Bidi_Control}]|[. ]$|^\.(?=git$)/giu;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)/i;

/**
 * Gives each job of a batch a folder name that is safe and distinct on any file system. A sweep's job gets its values,
 * and a node its rank, as with `--out`.
 */
export function withFolders<Job extends Named>(batch: Named, jobs: readonly Job[]): (Job & { folder: string })[] {
  const prefix = `${batch.name ?? 'sweep'}[`;
  const taken = new Set<string>();
  const key = (folder: string) => folder.normalize('NFC').toUpperCase().toLowerCase();
  return jobs.map((job: Job & { node_rank?: number | null }, index) => {
    const name = job.name ?? '';
    const label = name.startsWith(prefix) && name.endsWith(']') ? name.slice(prefix.length, -1) : name;
    let folder = safeName(label) || String(job.node_rank ?? `job-${index + 1}`);
    while (taken.has(key(folder))) folder += `~${index + 1}`;
    taken.add(key(folder));
    return { ...job, folder };
  });
}

function safeName(label: string): string {
  const escaped = (text: string) => Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
  const characters = [...label.replace(UNSAFE, escaped)].slice(0, MAX_BYTES);
  while (Buffer.byteLength(characters.join('')) > MAX_BYTES) characters.pop();
  const name = characters.join('').replace(UNSAFE, escaped);
  return WINDOWS_DEVICE.test(name) ? `_${name}` : name;
}
