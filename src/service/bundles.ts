import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';

/** Bytecode suits only the Node that made it. Any other compiles the bundle itself. */
export const bytecodeFileOf = (bundle: string) => `${bundle}.${process.version}-${process.arch}.bytecode`;

/**
 * Runs a program that `scripts/lib/bundles.js` has made into one file. Finding, reading and compiling its modules one
 * by one would take most of its start.
 */
export function runBundle(name: string): void {
  const url = new URL(`../bundles/${name}.cjs`, import.meta.url);
  const filename = fileURLToPath(url);
  const bytecode = bytecodeFileOf(filename);
  const cachedData = existsSync(bytecode) ? readFileSync(bytecode) : undefined;
  const program = new Script(readFileSync(filename, 'latin1'), { filename, cachedData }).runInThisContext();
  program(createRequire(url), (id: string) => import(id), url, {});
}
