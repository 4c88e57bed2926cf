import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { Header } from 'tar/header';
import { Pax } from 'tar/pax';
import { z } from 'zod';
import { invalid } from '../refusal.js';
import { MIB } from '../units.js';
import { type Image, type ImageSource, imageOf, loadedTag } from './image.js';
import { platformOf } from './platform.js';

/** A file with random access, so that an archive's layers can be skipped. */
export interface Seekable {
  size: number;
  read(offset: number, length: number): Promise<Buffer>;
}

interface Member {
  name: string;
  /** The offsets of the member's headers, of its data, and of the next member. */
  from: number;
  dataAt: number;
  to: number;
  size: number;
}

/** What `docker save` wrote. */
export interface ImageArchive {
  image: Image;
  layerIds: string[];
  /** The same image under no tag but Berth's own: ranges of the original to copy, and bytes to put after them. */
  untagged: { ranges: { from: number; to: number }[]; tail: Buffer };
}

const BLOCK = 512;
const MAX_MEMBERS = 10_000;
export const MAX_JSON_SIZE = 4 * MIB;
/** The members in which an archive names its tags. */
const NAMING = ['manifest.json', 'repositories', 'index.json', 'oci-layout'];

const strings = z.array(z.string()).nullish();
const manifestSchema = z.tuple([z.object({ Config: z.string(), Layers: z.array(z.string()) })]);
export const configSchema = z.object({
  os: z.string().nullish(),
  architecture: z.string().nullish(),
  variant: z.string().nullish(),
  config: z.object({ Entrypoint: strings, Cmd: strings, WorkingDir: z.string().nullish() }).nullish(),
  rootfs: z.object({ diff_ids: strings }),
});

const WHY_LAYERS_LACK =
  "Docker's containerd store can leave out layers that an image shares with another: remove both, and pull or build this one again";

const notAnImage = (why: string) => invalid(`it is not the output of "docker save" for one image: ${why}`);

export async function readImageArchive(file: Seekable, source: ImageSource): Promise<ImageArchive> {
  const members = await listMembers(file);
  const member = (name: string) => {
    const found = members.findLast((candidate) => candidate.name === normalName(name));
    if (!found) throw notAnImage(`it has no ${name.slice(0, 100)}`);
    return found;
  };
  async function json<Schema extends z.ZodType>(name: string, schema: Schema) {
    const { dataAt, size } = member(name);
    const bytes = await file.read(dataAt, Math.min(size, MAX_JSON_SIZE));
    try {
      return { bytes, value: schema.parse(JSON.parse(bytes.toString())) };
    } catch {
      throw notAnImage(`its ${name.slice(0, 100)} does not describe one`);
    }
  }

  const [{ Config, Layers }] = (await json('manifest.json', manifestSchema)).value;
  const config = await json(Config, configSchema);
  const names = new Set(members.map(({ name }) => name));
  const missing = Layers.find((layer) => !names.has(normalName(layer)));
  if (missing !== undefined) throw notAnImage(`it lacks the layer ${missing.slice(0, 100)}. ${WHY_LAYERS_LACK}`);
  const id = `sha256:${createHash('sha256').update(config.bytes).digest('hex')}`;
  // These go last in the archive, so that they override any member of the same name.
  const manifest = Buffer.from(JSON.stringify([{ Config: 'berth-config.json', RepoTags: [loadedTag(id)], Layers }]));
  const tail = [
    ...tarMember('berth-config.json', config.bytes),
    ...tarMember('manifest.json', manifest),
    Buffer.alloc(2 * BLOCK),
  ];
  return {
    image: imageOf(id, config.value.config, source, platformOf(config.value.os, config.value.architecture)),
    layerIds: config.value.rootfs.diff_ids ?? [],
    untagged: { ranges: members.filter(({ name }) => !NAMING.includes(name)), tail: Buffer.concat(tail) },
  };
}

async function listMembers(file: Seekable): Promise<Member[]> {
  const members: Member[] = [];
  let extended: Pax | undefined;
  for (let from = 0, at = 0, count = 0; count < MAX_MEMBERS; count += 1) {
    if (at + BLOCK > file.size) throw notAnImage('it ends too soon');
    const header = decodeHeader(await file.read(at, BLOCK));
    if (header?.nullBlock) return members;
    if (!header?.cksumValid) throw notAnImage('it is not a plain, uncompressed tar file');
    const isExtension = header.type === 'ExtendedHeader';
    const size = (isExtension ? undefined : extended?.size) ?? header.size ?? 0;
    const dataAt = at + BLOCK;
    at = dataAt + padded(Math.max(size, 0));
    if (at > file.size) throw notAnImage('it ends too soon');
    if (isExtension) {
      extended = Pax.parse((await file.read(dataAt, Math.min(size, MAX_JSON_SIZE))).toString());
    } else {
      members.push({ name: normalName(extended?.path ?? header.path ?? ''), from, dataAt, to: at, size });
      [from, extended] = [at, undefined];
    }
  }
  throw notAnImage(`it has more than ${MAX_MEMBERS} members`);
}

function decodeHeader(bytes: Buffer): Header | undefined {
  try {
    return new Header(bytes);
  } catch {
    return undefined;
  }
}

function tarMember(path: string, content: Buffer): Buffer[] {
  const header = Buffer.alloc(BLOCK);
  new Header({ path, size: content.length, mode: 0o644, type: 'File', mtime: new Date(0) }).encode(header);
  return [header, content, Buffer.alloc(padded(content.length) - content.length)];
}

const padded = (size: number) => Math.ceil(size / BLOCK) * BLOCK;
const normalName = (name: string) => posix.resolve('/', name).slice(1);
