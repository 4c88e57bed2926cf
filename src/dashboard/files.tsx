import { useState } from 'preact/hooks';
import { formatSize } from '../model/units.js';
import { call, useApi, withQuery } from './api.js';
import { Empty, Problem, Show, Table } from './parts.js';

const MAX_VIEWED_BYTES = 2 ** 20;

type Folder = { items: { name: string; size: number | null }[]; items_available: number };

export function Files({ collection, partial }: { collection: string; partial: boolean }) {
  const [place, setPlace] = useState<string[]>([]);
  const [viewed, setViewed] = useState<{ name: string; text: string }>();
  const [problem, setProblem] = useState<string>();
  const pathTo = (route: string, ...more: string[]) =>
    withQuery(`berth/v1/collections/${collection}/${route}`, { path: [...place, ...more].join('/') });
  const folder = useApi<Folder>(pathTo('folder'));
  const withFile = (name: string, use: (file: Blob) => Promise<void> | void) =>
    call(pathTo('file', name))
      .then((response) => response.blob())
      .then(use)
      .catch((error) => setProblem(error.message));
  const view = (name: string) => withFile(name, async (file) => setViewed({ name, text: await file.text() }));
  const download = (name: string) =>
    withFile(name, (file) => {
      const link = Object.assign(document.createElement('a'), { href: URL.createObjectURL(file), download: name });
      link.click();
      URL.revokeObjectURL(link.href);
    });

  return (
    <>
      <h2>Output {place.length > 0 && <code>{place.join('/')}</code>}</h2>
      {partial && <p class="notice">This output is partial: the job did not run to its end.</p>}
      {place.length > 0 && (
        <button type="button" class="link" onClick={() => setPlace(place.slice(0, -1))}>
          Up
        </button>
      )}
      <Problem message={problem} />
      <Show of={folder}>
        {({ items, items_available }) =>
          items.length === 0 ? (
            <Empty>There are no files here.</Empty>
          ) : (
            <>
              <Table head={['Name', 'Size', 'Actions']}>
                {items.map(({ name, size }) => (
                  <tr key={name}>
                    <td>
                      {size === null ? (
                        <button type="button" class="link" onClick={() => setPlace([...place, name])}>
                          {name}/
                        </button>
                      ) : (
                        name
                      )}
                    </td>
                    <td>{size !== null && formatSize(size)}</td>
                    <td>
                      {size !== null && (
                        <button type="button" class="link" onClick={() => download(name)}>
                          Download
                        </button>
                      )}
                      {size !== null && size <= MAX_VIEWED_BYTES && (
                        <button type="button" class="link" onClick={() => view(name)}>
                          View
                        </button>
                      )}
                    </td>
                  </tr>
                ))}
              </Table>
              {items_available > items.length && (
                <p class="quiet">
                  These are the first {items.length} of {items_available}. “berth ls” shows all.
                </p>
              )}
            </>
          )
        }
      </Show>
      {viewed && (
        <>
          <p class="caption">{viewed.name}</p>
          <pre>{viewed.text}</pre>
        </>
      )}
    </>
  );
}
