import { expect, test } from 'vitest';
import { CONTAINER_STATES, mayBecome } from '../../../src/model/requests/states.js';

test('a container has these transitions and no others', () => {
  const allowed = CONTAINER_STATES.flatMap((from) =>
    CONTAINER_STATES.filter((to) => mayBecome(from, to)).map((to) => `${from} > ${to}`),
  );
  expect(allowed).toEqual([
    'Queued > Locked',
    'Queued > Cancelled',
    'Locked > Queued',
    'Locked > Running',
    'Locked > Cancelled',
    'Running > Complete',
    'Running > Cancelled',
  ]);
});
