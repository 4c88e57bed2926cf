import './files.css';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Folder } from '../model/records/job-page.js';
import { formatSize } from '../model/units.js';
import { useApi, withQuery } from './api.js';
import { Download } from './download.js';
import { Empty, Problem, Show, Table } from './parts.js';
import { Preview } from './preview.js';

/** Each listing of a running job makes its runner scan the folder. */
const LIVE_FILES_MS = 10_000;

interface Props {
  /** The API path under which `folder` and `file` are: that of a collection or of a running job. */
  source: string;
  /** What the top folder is called. */
  label: string;
  /** The folder or file of the source at which to begin. */
  top?: string | undefined;
  isLive?: boolean;
}

export const collectionAt = (id: string) => `berth/v1/collections/${encodeURIComponent(id)}`;

export function Files({ source, label, top = '', isLive = false }: Props) {
  const [place, setPlace] = useState<string[]>([]);
  const [viewed, setViewed] = useState<string>();
  const [round, setRound] = useState(0);
  const [problem, setProblem] = useState<string>();
  const here = [...top.split('/').filter(Boolean), ...place];
  const folder = useApi<Folder>(
    withQuery(`${source}/folder`, { path: here.join('/') }),
    isLive ? LIVE_FILES_MS : undefined,
  );
  const pathOf = (name: string) => (folder.data?.is_file ? here : [...here, name]).join('/');
  const shown = folder.data?.items.find(({ name }) => name === viewed);

  const trail = useRef<HTMLElement>(null);
  function enter(next: string[]): void {
    setPlace(next);
    setViewed(undefined);
    setProblem(undefined);
    // The button that was pressed is about to go.
    trail.current?.focus({ preventScroll: true });
  }
  function refresh(): void {
    folder.reload();
    setRound(round + 1);
  }
  const preview = useRef<HTMLElement>(null);
  useLayoutEffect(() => preview.current?.scrollIntoView({ block: 'nearest' }), [viewed]);

  return (
    <div class="files">
      <nav ref={trail} class="trail" aria-label={`Folders of ${label}`} tabIndex={-1}>
        {[label, ...place].map((name, depth) => (
          <code key={depth}>
            {depth === place.length ? (
              name
            ) : (
              <button type="button" class="link" onClick={() => enter(place.slice(0, depth))}>
                {name}
              </button>
            )}
          </code>
        ))}
        {isLive && (
          <button type="button" class="link refresh" onClick={refresh}>
            Refresh
          </button>
        )}
      </nav>
      <Problem message={problem} />
      <div class="panes">
        <div>
          <Show of={folder}>
            {({ items, items_available }) =>
              items.length === 0 ? (
                <Empty>There are no files here{isLive && ' yet'}.</Empty>
              ) : (
                <>
                  <div class="entries">
                    <Table head={['Name', 'Size', 'Actions']}>
                      {items.map(({ name, size }) => (
                        <tr key={name} aria-current={name === viewed || undefined}>
                          <td>
                            {size === null ? (
                              <button type="button" class="link" onClick={() => enter([...place, name])}>
                                {name}/
                              </button>
                            ) : (
                              <button
                                type="button"
                                class="link"
                                aria-label={`View ${name}`}
                                aria-expanded={name === viewed}
                                onClick={() => setViewed(name === viewed ? undefined : name)}
                              >
                                {name}
                              </button>
                            )}
                          </td>
                          <td>{size !== null && formatSize(size)}</td>
                          <td>
                            {size !== null && (
                              <Download
                                path={withQuery(`${source}/file`, { path: pathOf(name) })}
                                name={name}
                                size={size}
                                label="Download"
                                command="berth get"
                                onProblem={setProblem}
                              />
                            )}
                          </td>
                        </tr>
                      ))}
                    </Table>
                  </div>
                  {items_available > items.length && (
                    <p class="quiet">
                      These are the first {items.length} of {items_available}. “berth ls” shows all.
                    </p>
                  )}
                </>
              )
            }
          </Show>
        </div>
        {shown && shown.size !== null && (
          <section ref={preview} class="preview" aria-label={`Preview of ${shown.name}`}>
            <Preview
              key={`${round}/${shown.name}`}
              route={`${source}/file`}
              path={pathOf(shown.name)}
              size={shown.size}
            />
          </section>
        )}
      </div>
    </div>
  );
}
