import type { DockerEngine } from './engine.js';

const answers = new WeakMap<DockerEngine, string[]>();

/** Such as `name=selinux` and `name=rootless`. The daemon is asked once, since `/info` starts several programs. */
export async function securityOptionsOf(engine: DockerEngine): Promise<string[]> {
  const known =
    answers.get(engine) ??
    (await engine.json<{ SecurityOptions?: string[] | null }>('GET', '/info')).SecurityOptions ??
    [];
  answers.set(engine, known);
  return known;
}
