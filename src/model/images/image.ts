import { z } from 'zod';

/** The parts of an image that decide what a job does. */
export interface Image {
  /** The digest of the image's config. Release 0.1 stored Docker's own id, and so does a stopped workspace. */
  id: string;
  /** The id in the containerd store that the image was found in. Release 0.1 put this one in reuse keys. */
  storeId?: string;
  /** Such as `linux/arm64`. Release 0.1 recorded none. */
  platform?: string;
  entrypoint: string[];
  command: string[];
  workdir: string;
  source: ImageSource;
  /** The same image as another runner exported it. The copy has another id if `id` is the containerd store's. */
  archived?: Image;
}

/** Where a runner that lacks an image can get it: from a registry by digest, or from a `docker save` in a collection or on shared storage. */
export type ImageSource =
  | {
      kind: 'docker';
      name: string;
      digest?: string | undefined;
      /** The containerd store gives a digest to every image, so this one may be in no registry. */
      mayBeLocal?: boolean;
    }
  | { kind: 'tarball'; path: string }
  | { kind: 'collection'; portable_data_hash: string; path: string };

/**
 * An image from a collection is tagged with this repository and its own id, and loses the tags in its archive. Loading
 * therefore never moves an existing tag, and an image with no other tag is known to be private to a user.
 */
export const LOADED_REPOSITORY = 'berth-loaded';
export const loadedTag = (id: string) => `${LOADED_REPOSITORY}:${id.replace('sha256:', '')}`;

/** In place of a name, this has a runner look in its own Docker and pull nothing. No image's name has a space. */
export const LOCAL_ONLY = 'local ';

/** As Docker reads it: a name with no tag and no digest means `latest`. */
export const withTag = (name: string) => (/[:@][^/]*$/.test(name) ? name : `${name}:latest`);

/** The `Config` of an image, both in its archive and as Docker reports it. */
export interface ImageConfig {
  Entrypoint?: string[] | null | undefined;
  Cmd?: string[] | null | undefined;
  WorkingDir?: string | null | undefined;
  Volumes?: Record<string, unknown> | null | undefined;
}

export function imageOf(
  id: string,
  config: ImageConfig | null | undefined,
  source: ImageSource,
  platform?: string,
): Image {
  return {
    id,
    ...(platform && { platform }),
    entrypoint: config?.Entrypoint ?? [],
    command: config?.Cmd ?? [],
    workdir: config?.WorkingDir || '/',
    source,
  };
}

/** A loose check, since Docker validates the name. This only keeps a name from being read as a flag or a path. */
export const imageName = z
  .string()
  .max(512)
  .regex(
    /^(?!.*(\/\.|\/\/))[A-Za-z0-9][\w.:/@+-]*$/,
    'expected an image name such as busybox or python:3.12, or an image id',
  );

/** The process to run, by the rules of `docker run`: overriding the entrypoint also drops the image's command. */
export function processOf(
  asked: { entrypoint: string[] | null; command: string[] | null },
  image: Image,
): { entrypoint: string[]; command: string[] } {
  return {
    entrypoint: asked.entrypoint ?? image.entrypoint,
    command: asked.command?.length ? asked.command : asked.entrypoint ? [] : image.command,
  };
}
