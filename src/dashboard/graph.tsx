import { useEffect, useState } from 'preact/hooks';
import type { ContainerRequest, Page } from '../model/records/records.js';
import { useApi, withQuery } from './api.js';
import { LIVE_MS, titleOf } from './parts.js';

const MAX_STEPS = 100;
const [WIDTH, HEIGHT, GAP_X, GAP_Y] = [180, 44, 48, 12];
const FIELDS = ['uuid', 'name', 'status', 'after', 'container_image', 'entrypoint', 'command'];

/**
 * A pipeline's requests, each to the right of all that it waits for. A sweep has no graph, so the page of one of its
 * jobs, `current`, only leads to the batch's page.
 */
export function Graph({ batch, current }: { batch: string; current?: string }) {
  const query = { filters: [['batch_uuid', '=', batch]], order: ['created_at asc'], select: FIELDS, limit: MAX_STEPS };
  const [isLive, setLive] = useState(false);
  const path = withQuery('arvados/v1/container_requests', query);
  const page = useApi<Page<ContainerRequest>>(path, isLive ? LIVE_MS : undefined).data;
  const members = new Set(page?.items.map(({ uuid }) => uuid));
  const isPipeline = page?.items.some(({ after }) => after.some((needed) => members.has(needed))) ?? false;
  useEffect(() => setLive(isPipeline), [isPipeline]);
  if (!page || page.items.length < 2) return null;
  const link = current && <a href={`#/batch/${batch}`}>Compare all {page.items_available} jobs of its batch</a>;
  if (!isPipeline) return link ? <p>{link}</p> : null;
  const places = new Map<string, { x: number; y: number }>();
  // A batch is stored in dependency order, so a request's dependencies already have their positions.
  for (const { uuid, after } of page.items) {
    const x = Math.max(
      0,
      ...after.map((needed) => (places.get(needed)?.x ?? Number.NEGATIVE_INFINITY) + WIDTH + GAP_X),
    );
    places.set(uuid, { x, y: [...places.values()].filter((place) => place.x === x).length * (HEIGHT + GAP_Y) });
  }
  const placeOf = (uuid: string) => places.get(uuid) ?? { x: 0, y: 0 };
  const extent = (axis: 'x' | 'y') => Math.max(...[...places.values()].map((place) => place[axis])) + 4;
  function edge(from: string, to: string) {
    const [a, b] = [placeOf(from), placeOf(to)];
    return (
      <path
        key={from + to}
        d={`M${a.x + WIDTH},${a.y + HEIGHT / 2} c${GAP_X / 2},0 ${b.x - a.x - WIDTH - GAP_X / 2},${b.y - a.y} ${b.x - a.x - WIDTH},${b.y - a.y}`}
      />
    );
  }
  return (
    <>
      <h2>
        Pipeline{' '}
        {Number(page.items_available) > MAX_STEPS && (
          <span class="quiet">
            (the first {MAX_STEPS} of {page.items_available})
          </span>
        )}
      </h2>
      <div class="graph">
        <svg width={extent('x') + WIDTH} height={extent('y') + HEIGHT}>
          <title>The steps of the pipeline</title>
          <g transform="translate(2,2)">
            {page.items.flatMap(({ uuid, after }) =>
              after.filter((needed) => places.has(needed)).map((needed) => edge(needed, uuid)),
            )}
            {page.items.map((request) => {
              const { x, y } = placeOf(request.uuid);
              return (
                <a
                  key={request.uuid}
                  href={`#/job/${request.uuid}`}
                  data-status={request.status}
                  aria-current={request.uuid === current ? 'step' : undefined}
                >
                  <rect x={x} y={y} width={WIDTH} height={HEIGHT} rx={6} />
                  <text x={x + 10} y={y + 19}>
                    {titleOf(request, 19)}
                  </text>
                  <text x={x + 10} y={y + 35} class="state">
                    {request.status}
                  </text>
                </a>
              );
            })}
          </g>
        </svg>
      </div>
      {link && <p>{link}</p>}
    </>
  );
}
