import { dsvFormat } from 'd3-dsv';
import { useEffect, useState } from 'preact/hooks';
import { formatSize } from '../model/units.js';
import { call, withQuery } from './api.js';
import { Problem, Table } from './parts.js';

const MAX_TEXT_BYTES = 2 ** 18;
const MAX_IMAGE_BYTES = 2 ** 24;
const [MAX_ROWS, MAX_COLUMNS] = [200, 100];

const IMAGE_TYPES = new Map([
  ...['png', 'jpeg', 'gif', 'webp', 'avif', 'bmp'].map((name) => [name, `image/${name}`] as const),
  ['jpg', 'image/jpeg'],
  ['svg', 'image/svg+xml'],
]);
const DELIMITERS = new Map([
  ['csv', ','],
  ['tsv', '\t'],
]);

type Content = { notice?: string | undefined } & { image?: string; text?: string; rows?: string[][] };

/** Shows a file as an image, a table or text. It is read again when its size changes, as a running job's may. */
export function Preview({ route, path, size }: { route: string; path: string; size: number }) {
  const [{ content, error }, setState] = useState<{ content?: Content; error?: string }>({});
  useEffect(() => {
    const stop = new AbortController();
    const read = async (length: number) =>
      (await call(withQuery(route, { path, length }), { signal: stop.signal })).arrayBuffer();
    contentOf(path, size, read).then(
      (content) => setState({ content }),
      (error) => stop.signal.aborted || setState({ error: error.message }),
    );
    return () => stop.abort();
  }, [route, path, size]);
  if (!content) return error ? <Problem message={error} /> : <p class="quiet">Loading…</p>;
  const { notice, image, text, rows: [head, ...rows] = [] } = content;
  const broken = () => setState({ content: { notice: 'This file is not an image that the browser can show.' } });
  return (
    <>
      {notice && <p class="notice">{notice}</p>}
      {image && <img src={image} alt={path} onError={broken} />}
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard has to be able to scroll it */}
      {text && <pre tabIndex={0}>{text}</pre>}
      {head && (
        // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard has to be able to scroll it
        <div class="scroll" tabIndex={0}>
          <Table head={head}>
            {rows.map((cells, row) => (
              <tr key={row}>
                {cells.map((cell, column) => (
                  <td key={column}>{cell}</td>
                ))}
              </tr>
            ))}
          </Table>
        </div>
      )}
    </>
  );
}

async function contentOf(path: string, size: number, read: (length: number) => Promise<ArrayBuffer>): Promise<Content> {
  if (size === 0) return { notice: 'This file is empty.' };
  const ending = /\.(\w+)$/.exec(path.toLowerCase())?.[1] ?? '';
  const type = IMAGE_TYPES.get(ending);
  if (type && size > MAX_IMAGE_BYTES)
    return { notice: `Images of more than ${formatSize(MAX_IMAGE_BYTES)} are not shown. Download it to see it.` };
  if (type) return { image: await dataUrlOf(new Blob([await read(MAX_IMAGE_BYTES)], { type })) };

  const bytes = new Uint8Array(await read(MAX_TEXT_BYTES));
  if (bytes.includes(0)) return { notice: 'This file is not text or an image, so it has no preview.' };
  const isCut = size > MAX_TEXT_BYTES;
  // With `stream`, a character that was cut in two is left out.
  const text = new TextDecoder().decode(bytes, { stream: isCut });
  const delimiter = DELIMITERS.get(ending);
  const all = delimiter ? dsvFormat(delimiter).parseRows(text) : [];
  // The last row of a cut file may be a part of one.
  const table = isCut ? all.slice(0, -1) : all;
  const rest = 'Download the file to see all of it.';
  if (table.length === 0)
    return {
      text,
      notice: isCut ? `This is the first ${formatSize(bytes.length)} of ${formatSize(size)}. ${rest}` : undefined,
    };

  const rows = table.slice(0, MAX_ROWS + 1);
  const limits = [
    (isCut || table.length > rows.length) && `${rows.length - 1} rows`,
    rows.some(({ length }) => length > MAX_COLUMNS) && `${MAX_COLUMNS} columns`,
  ].filter(Boolean);
  return {
    rows: rows.map((cells) => cells.slice(0, MAX_COLUMNS)),
    notice: limits.length > 0 ? `These are the first ${limits.join(' and ')}. ${rest}` : undefined,
  };
}

/** Not a `blob:` URL, which has the dashboard's origin: an SVG that was opened from one in a new tab would have it too. */
function dataUrlOf(file: Blob): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result));
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
}
