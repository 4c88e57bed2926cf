import { expect, test } from 'vitest';
import { afterProbe, newEnforcerState, nextEnforcementAction } from '../../../src/model/sharing/enforcement.js';
import { effectiveLimits, sharingSchema } from '../../../src/model/sharing/limits.js';
import { timestamp } from '../../../src/model/time.js';

const IDLE = { gpuPercent: 0, cpuSeconds: 1, networkBytes: 1, terminals: 0 };
const at = (minutes) => timestamp(minutes * 60_000);

/** Simulates the limit enforcer for ten hours from `start`, and returns what it did at which minute. */
function play(defaults, sampleAt, { hasGpus = true, start = 0 } = {}) {
  const effective = effectiveLimits(sharingSchema.parse({ defaults }), 'u', [], at(0));
  const done = [];
  let watch = newEnforcerState(at(0));
  for (let now = at(start); now && now < at(600); ) {
    const minute = Date.parse(now) / 60_000;
    const action = nextEnforcementAction(watch, effective, hasGpus, now);
    if (action.next === 'probe') watch = afterProbe(watch, sampleAt(minute), now);
    else if (action.next === 'wait') now = action.until;
    else done.push(`${action.next} ${minute}`);
    if (action.next === 'warn') watch.warnedAt[action.limit] = now;
    if (action.next === 'stop') break;
  }
  return done;
}

test('an idle container is warned and then stopped, and any activity starts the clock again', () => {
  expect(play({ idle_timeout: '1h' }, () => IDLE)).toEqual(['warn 45', 'stop 60']);
  expect(play({ idle_timeout: '1h' }, (minute) => (minute === 50 ? { ...IDLE, gpuPercent: 80 } : IDLE))).toEqual([
    'warn 45',
    'warn 95',
    'stop 110',
  ]);
  expect(play({ idle_timeout: '1h' }, () => IDLE, { hasGpus: false })).toEqual([]);
});

test.each([
  ['CPU use', (minute) => ({ ...IDLE, cpuSeconds: minute * 10 })],
  ['network use', (minute) => ({ ...IDLE, networkBytes: minute * 1e6 })],
  ['a terminal', () => ({ ...IDLE, terminals: 1 })],
  ['a GPU that cannot be measured', () => ({ ...IDLE, gpuPercent: null })],
  ['a failed probe', () => null],
])('%s counts as busy', (_, sampleAt) => expect(play({ idle_timeout: '1h' }, sampleAt)).toEqual([]));

test('the run-time limit gives its whole warning time, even when it is set late', () => {
  expect(play({ max_runtime: '2h' }, () => null)).toEqual(['warn 105', 'stop 120']);
  expect(play({ max_runtime: '2h' }, () => null, { start: 300 })).toEqual(['warn 300', 'stop 315']);
});
