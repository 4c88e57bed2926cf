import { z } from 'zod';

/** The parts of an image that decide what a job does. */
export interface Image {
  id: string;
  entrypoint: string[];
  command: string[];
  workdir: string;
}

/** Loose on purpose: Docker has the last word. This keeps a name from being read as a flag or a path. */
export const imageName = z
  .string()
  .max(512)
  .regex(
    /^(?!.*(\/\.|\/\/))[A-Za-z0-9][\w.:/@+-]*$/,
    'expected an image name such as busybox or python:3.12, or an image id',
  );

/** What runs, by the rules of `docker run`: an entrypoint of one's own also drops the image's command. */
export function processOf(
  asked: { entrypoint: string[] | null; command: string[] | null },
  image: Image,
): { entrypoint: string[]; command: string[] } {
  return {
    entrypoint: asked.entrypoint ?? image.entrypoint,
    command: asked.command?.length ? asked.command : asked.entrypoint ? [] : image.command,
  };
}
