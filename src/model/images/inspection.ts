import type { ImageConfig } from './image.js';

/** What `docker image inspect` says. */
export interface Inspection {
  /** The digest of the image's config or, on the containerd store, of its manifest or index. */
  Id: string;
  RepoTags: string[] | null;
  RepoDigests: string[] | null;
  RootFS: { Layers?: string[] };
  Config: (ImageConfig & { Env?: string[] | null; Labels?: Record<string, string> | null }) | null;
  Os?: string;
  Architecture?: string;
  Variant?: string;
  /** Only on the containerd store, from Docker 28. */
  Descriptor?: { mediaType: string; size: number };
}

export const isImageId = (name: string) => /^(sha256:)?[0-9a-f]{64}$/.test(name);

export const isOnContainerdStore = ({ Id, RepoDigests, Descriptor }: Inspection) =>
  Descriptor !== undefined || (RepoDigests ?? []).some((digest) => digest.endsWith(`@${Id}`));

/** A file name for one image of the containerd store. The id is not enough: an index has one id for all platforms. */
export const storeKeyOf = ({ Id, Architecture = '', Variant = '' }: Inspection) =>
  `${Id.replace('sha256:', '')}-${encodeURIComponent(Architecture + Variant)}`;

export const storeIdIn = (key: string) => `sha256:${key.slice(0, 64)}`;

/** The image as `repository@digest`, in the name's own repository if possible. */
export function repoDigestOf({ RepoDigests }: Inspection, name: string): string | undefined {
  const repository = name.replace(/(:[^/@]*)?(@.*)?$/, '');
  return RepoDigests?.find((digest) => digest.startsWith(`${repository}@`)) ?? RepoDigests?.[0];
}
