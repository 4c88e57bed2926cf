import type { GitMount, GitObject } from './mounts.js';

/** The git objects that can satisfy a mount, newest first, and the repository that has them. */
export interface GitChoices {
  url: string;
  objects: GitObject[];
}

/** The control host's copies of repositories. */
export interface GitMirrors {
  update(url: string, signal: AbortSignal): Promise<void>;
  /** Fetches into the mirror, and resolves the mount there. */
  resolve(url: string, mount: GitMount, signal: AbortSignal): Promise<GitObject[]>;
  /** A tree as a tar stream, or a blob as it is. */
  read(url: string, object: GitObject): AsyncIterable<Uint8Array>;
}

export const hashOf = (object: GitObject) => object.tree ?? object.blob;

/** The host, with any port, of a URL that git would reach over the network. Undefined for anything else. */
export function remoteHostOf(url: string): string | undefined {
  // Strict, so that git and this pattern cannot disagree about the URL's host.
  const match =
    /^(?:https?|git|ssh):\/\/(?:\w[\w.-]*@)?(\w[\w.-]*(?::\d+)?)\/[\w.~%+/-]+$/.exec(url) ??
    /^\w[\w.-]*@(\w[\w.-]*):[\w~/][\w.~+/-]*$/.exec(url);
  return match?.[1]?.toLowerCase();
}

/** An admin's URL may hold a password, and users see it in listings and errors. */
export function withoutCredentials(text: string): string {
  return text.replace(/(https?:\/\/)[^/\s@]+@/g, '$1');
}
