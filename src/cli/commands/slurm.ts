import { existsSync, lstatSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalid } from '../../model/refusal.js';
import { shellWord } from '../../model/requests/summary.js';
import { print, say } from '../output.js';

const COMMANDS = ['sbatch', 'srun', 'squeue', 'sacct', 'scancel', 'sinfo', 'scontrol'];
const MARK = "# Berth's front end for a command of Slurm's. Remove it with: berth slurm uninstall";

const folderOf = (dir: string | undefined) =>
  resolve(dir ?? (process.getuid?.() === 0 ? '/usr/local/bin' : join(homedir(), '.local', 'bin')));

/** A link counts as somebody else's, even one that dangles. */
function ownerOf(file: string): 'berth' | 'other' | undefined {
  const found = lstatSync(file, { throwIfNoEntry: false });
  return (
    found && (found.isFile() && found.size < 10_000 && readFileSync(file, 'utf8').includes(MARK) ? 'berth' : 'other')
  );
}

export async function install({ dir }: { dir?: string }): Promise<void> {
  if (process.platform === 'win32')
    throw invalid("Slurm's commands need the shared disk at its own paths; use them on Linux");
  const folder = folderOf(dir);
  const path = (process.env.PATH ?? '').split(delimiter).map((entry) => resolve(entry));
  const hidden = path.includes(folder) ? path.slice(path.indexOf(folder)) : [folder];
  const real = hidden
    .flatMap((entry) => COMMANDS.map((name) => join(entry, name)))
    .find((file) => ownerOf(file) === 'other');
  if (real)
    throw invalid(`${real} is not Berth's, and would be replaced or hidden; choose a folder off your PATH, with --dir`);

  mkdirSync(folder, { recursive: true });
  for (const name of COMMANDS) {
    const program = fileURLToPath(new URL(`../../slurm-bundles/${name}.cjs`, import.meta.url));
    const script = `#!/bin/sh\n${MARK}\nexec ${shellWord(process.execPath)} ${shellWord(program)} "$@"\n`;
    writeFileSync(join(folder, name), script, { mode: 0o755 });
    print(join(folder, name));
  }
  const first = path.find((entry) => existsSync(join(entry, 'sbatch')));
  if (first !== folder) say(`they have no effect until ${folder} comes first on PATH`);
}

export async function uninstall({ dir }: { dir?: string }): Promise<void> {
  const files = COMMANDS.map((name) => join(folderOf(dir), name)).filter((file) => ownerOf(file) === 'berth');
  if (files.length === 0) throw invalid(`${folderOf(dir)} has none of Berth's commands for Slurm`);
  for (const file of files) {
    rmSync(file);
    print(file);
  }
}
