import { useState } from 'preact/hooks';
import type { Job } from '../model/records/records.js';
import type { Mount } from '../model/requests/mounts.js';
import { collectionAt, Files } from './files.js';

const AT_ONCE = 20;
const MAX_LITERAL = 2 ** 16;

interface Input {
  target: string;
  origin: string;
  collection?: string | undefined;
  path?: string | undefined;
  text?: string;
}

/** The mounts that bring something into the job. Those that are stored can be opened. */
export function Inputs({ job }: { job: Job }) {
  const [count, setCount] = useState(AT_ONCE);
  const inputs = Object.entries(job.mounts).flatMap(([target, mount]) => inputOf(job, target, mount) ?? []);
  if (inputs.length === 0) return null;
  return (
    <>
      <h2>Inputs</h2>
      <div class="inputs">
        {inputs.slice(0, count).map((input) => (
          <OneInput key={input.target} {...input} />
        ))}
      </div>
      {inputs.length > count && (
        <button type="button" class="link" onClick={() => setCount(count * 5)}>
          Show more of the {inputs.length} inputs
        </button>
      )}
    </>
  );
}

function OneInput({ target, origin, collection, path, text }: Input) {
  const [isOpen, setOpen] = useState(false);
  const title = (
    <>
      <code>{target}</code> <span class="quiet">{origin}</span>
    </>
  );
  if (!collection && text === undefined) return <p>{title}</p>;
  return (
    <details onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>{title}</summary>
      {isOpen && collection && <Files source={collectionAt(collection)} label={target} top={path} />}
      {isOpen && text !== undefined && (
        <>
          {text.length > MAX_LITERAL && (
            <p class="notice">This is only the start. “berth show --json” has all of it.</p>
          )}
          <pre>{text.slice(0, MAX_LITERAL)}</pre>
        </>
      )}
    </details>
  );
}

function inputOf({ container }: Job, target: string, mount: Mount): Input | undefined {
  // The container has the content that the job got, even if the collection has been changed since.
  const resolved = container?.mounts[target];
  const hash = resolved?.kind === 'collection' ? resolved.portable_data_hash : undefined;
  switch (mount.kind) {
    case 'collection': {
      const id = mount.portable_data_hash ?? mount.uuid;
      return id
        ? { target, origin: `collection ${mount.uuid ?? id}`, collection: hash ?? id, path: mount.path }
        : undefined;
    }
    case 'output':
      return {
        target,
        origin: `output of ${mount.request}${hash ? '' : ', not yet mounted'}`,
        collection: hash,
        path: mount.path,
      };
    case 'text':
      return { target, origin: 'text', text: mount.content };
    case 'json':
      return { target, origin: 'JSON', text: JSON.stringify(mount.content, null, 2) };
    case 'git_tree':
      return {
        target,
        origin: `git ${mount.git_url ?? mount.repository_name ?? mount.uuid} at ${mount.commit ?? mount.revisions}`,
      };
    case 'host':
      return { target, origin: `host folder ${mount.name ?? mount.path}` };
    default:
      return undefined;
  }
}
