import { readdirSync, readFileSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import { arvados } from '../support/arvados.js';
import { filesOf, IMAGE, useBerth } from '../support/e2e.js';

const berth = useBerth();
beforeAll(() => arvados(berth, ['arv-keepdocker', IMAGE]));

/** An output object, with what must agree between runners: names, contents and structure. */
function essence(value, read) {
  const inner = (part) => essence(part, read);
  if (Array.isArray(value)) return value.map(inner);
  if (value?.class === 'File' || value?.class === 'Directory')
    return { name: value.basename, text: read(value.location), secondary: inner(value.secondaryFiles ?? []) };
  return value && Object.fromEntries(Object.entries(value).map(([name, part]) => [name, inner(part)]));
}

/** A file's text, or the texts in a folder by path. */
function readStored(stored, path) {
  const inside = Object.entries(stored).filter(([name]) => name.startsWith(`${path}/`));
  return stored[path] ?? Object.fromEntries(inside.map(([name, text]) => [name.slice(path.length + 1), text]));
}

function readLocal(path) {
  if (statSync(path).isFile()) return readFileSync(path, 'utf8');
  const files = readdirSync(path, { recursive: true }).filter((name) => statSync(`${path}/${name}`).isFile());
  return Object.fromEntries(files.map((name) => [name, readLocal(`${path}/${name}`)]));
}

async function runWithBoth(...files) {
  const paths = files.map((file) => `${root}test/fixtures/cwl/${file}`);
  const run = (...args) => arvados(berth, [...args, '--outdir', berth.path(files[0]), ...paths], { reject: false });
  const [onBerth, reference] = await Promise.all([
    run('arvados-cwl-runner', '--local'),
    run('cwltool', '--relax-path-checks', '--quiet'),
  ]);
  expect(onBerth.exitCode, `${onBerth.stderr}\n${reference.stderr}`).toBe(reference.exitCode);
  if (onBerth.exitCode !== 0) return onBerth;

  const stored = await filesOf(berth, /Final output collection (\S+)/.exec(onBerth.stderr)[1]);
  const outputs = essence(JSON.parse(onBerth.stdout), (location) =>
    readStored(stored, decodeURIComponent(location.replace(/^keep:[^/]+\//, ''))),
  );
  expect(outputs).toEqual(essence(JSON.parse(reference.stdout), (location) => readLocal(fileURLToPath(location))));
  return { outputs };
}

test.concurrent('scatter, secondary files, directories, staged files, streams, globs, links and odd names', async () => {
  const { outputs } = await runWithBoth('features.cwl', 'features.yaml');
  expect(outputs).toMatchObject({
    joined: { text: 'a\nb c\né\n' },
    moved: { text: 'one two three\nmore\n' },
    named: { text: 'odd' },
  });
});

test.concurrent('a failing step fails, and shows its stderr', async () => {
  expect(await runWithBoth('failing.cwl')).toMatchObject({
    exitCode: 1,
    stderr: expect.stringMatching(/Z stderr what went wrong/),
  });
});

test.concurrent('a time limit ends a step', async () => {
  expect((await runWithBoth('time-limit.cwl')).exitCode).toBe(1);
});

test.concurrent('an exit code that the tool allows keeps its output', async () => {
  expect((await runWithBoth('allowed-exit.cwl')).outputs.result.text).toBe('partial\n');
});
