import { type Image, type ImageConfig, imageOf } from '../../model/images/image.js';
import { ACCOUNT_LABEL } from './config.js';
import type { DockerEngine } from './engine.js';

/** Docker allows 125 layers, and each stop of a workspace adds one. */
export const MAX_LAYERS = 100;

type Config = ImageConfig & { Env?: string[] | null; User?: string; Labels?: Record<string, string> | null };

interface Inspection {
  Id: string;
  Config: Config;
  RootFS: { Layers?: string[] };
}

/** Makes an image of a container's files. It has the command of the image that the container came from. */
export async function commitContainer(
  engine: DockerEngine,
  container: string,
  name: string,
  signal?: AbortSignal,
): Promise<Image> {
  const inspect = (image: string) => engine.json<Inspection>('GET', `/images/${image}/json`);
  const { Image: baseId, Config: own } = await engine.json<{ Image: string; Config: Config }>(
    'GET',
    `/containers/${container}/json`,
  );
  const { Config: base, RootFS } = await inspect(baseId);
  const changes = [
    `ENTRYPOINT ${JSON.stringify(base.Entrypoint ?? [])}`,
    `CMD ${JSON.stringify(base.Cmd ?? [])}`,
    'LABEL berth.container="" berth.runner="" berth.user="" berth.workspace="" berth.stop_signal="" berth.account=""',
    // The account is the runner's, and no part of the files.
    ...(own.Labels?.[ACCOUNT_LABEL] ? [`USER ${base.User || '0'}`] : []),
  ];
  const flags = (lines: string[]) => lines.flatMap((line) => ['--change', line]);
  if ((RootFS.Layers?.length ?? 0) < MAX_LAYERS) {
    await engine.cli(['commit', ...flags(changes), container, name], { signal });
  } else {
    const quoted = (value: string) => `"${value.replace(/["$\\]/g, '\\$&').replaceAll('\n', ' ')}"`;
    const variables = (own.Env ?? []).map(
      (entry) => `ENV ${entry.replace(/=(.*)/s, (_, value) => `=${quoted(value)}`)}`,
    );
    const volumes = Object.keys(own.Volumes ?? {}).map((path) => `VOLUME ${JSON.stringify([path])}`);
    const rest = [
      ...variables,
      ...volumes,
      `WORKDIR ${quoted(own.WorkingDir || '/')}`,
      ...(own.User ? [`USER ${own.User}`] : []),
    ];
    const input = await engine.open('GET', `/containers/${container}/export`, { signal });
    await engine.cli(['import', ...flags([...rest, ...changes]), '-', name], { input, signal });
  }
  const { Id, Config: config } = await inspect(name);
  return imageOf(Id, config, { kind: 'docker', name });
}
