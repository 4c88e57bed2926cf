import { existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { Home } from '../../client/local/home.js';
import { invalid } from '../../model/refusal.js';
import { loadSettings } from '../../service/settings.js';
import { SHIM_MARK, shimScript } from '../../service/wrapper-shim.js';
import { print, say } from '../output.js';
import { requireLinux } from '../serving.js';

const isShim = (file: string) =>
  existsSync(file) && statSync(file).size < 10_000 && readFileSync(file, 'utf8').includes(SHIM_MARK);

export async function install({ dir, config }: { dir: string; config?: string }): Promise<void> {
  requireLinux();
  const file = resolve(dir, 'docker');
  if (existsSync(file) && !isShim(file))
    throw invalid(`${file} exists and is not Berth's; choose a folder that comes before it on PATH, with --dir`);
  const candidates = (process.env.PATH ?? '').split(delimiter).map((folder) => resolve(join(folder, 'docker')));
  const docker = candidates.find((candidate) => existsSync(candidate) && !isShim(candidate));
  if (!docker) throw invalid('there is no docker on PATH');
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, await shimScript(docker, loadSettings(new Home(), config)), { mode: 0o755 });
  print(file);
  if (!candidates.slice(0, candidates.indexOf(docker)).includes(file))
    say(`it has no effect until ${dirname(file)} comes before ${dirname(docker)} on PATH`);
}

export async function uninstall({ dir }: { dir: string }): Promise<void> {
  const file = resolve(dir, 'docker');
  if (!isShim(file)) throw invalid(`there is no wrapper at ${file}`);
  rmSync(file);
  print(file);
}
