import { expect, test } from 'vitest';
import { fillPattern } from '../../src/slurm/file-patterns.js';
import { Steps } from '../../src/slurm/job/steps.js';
import { formatIndexes, parseIndexes } from '../../src/slurm/ranges.js';
import { allocationOf } from '../../src/slurm/submit/allocation.js';
import { mergeOptions, parserOf } from '../../src/slurm/submit/job-options.js';
import { checkScript, directivesOf } from '../../src/slurm/submit/script.js';
import { notifyOf, warningOf } from '../../src/slurm/submit/steering.js';
import { formatTime, parseTime, timeLimitOf } from '../../src/slurm/values.js';

const GIB = 2 ** 30;
const runner = (name, gpus) => ({
  name,
  partitions: [],
  vcpus: 16,
  ram: 64 * GIB,
  gpus: Array(gpus).fill('NVIDIA A10'),
});
const SITE = { runners: [runner('a', 4), runner('b', 4), runner('c', 0)], max_memory: null, sends_mail: true };
const optionsOf = (line) => parserOf('sbatch').parse(line.split(' ').filter(Boolean)).options;

test.for([
  ['', ['1 1 0 4']],
  ['-n4 -c2 --mem-per-cpu=1G', ['4 8 0 8']],
  ['-n 20', ['10 10 0 40', '10 10 0 40']],
  ['-N2-4 -n5 --mem 24GB', ['3 3 0 24', '2 2 0 24']],
  ['-n4 --ntasks-per-node 2 --gpus-per-task 1', ['2 2 2 8', '2 2 2 8']],
  ['--gpus 8 --cpus-per-gpu 2 --mem-per-gpu 3G', ['1 8 4 12', '1 8 4 12']],
  ['--gres gpu --mem 0', ['1 1 1 64']],
  ['--exclusive', ['1 16 0 64']],
  ['-w a,b', ['1 1 0 4', '1 1 0 4']],
])('"%s" gives each node tasks, cores, GPUs and GiB of %j', ([line, expected]) => {
  const { nodes } = allocationOf(optionsOf(line), SITE, []);
  expect(nodes.map(({ tasks, cpus, gpus, ram }) => [tasks, cpus, gpus, ram / GIB].join(' '))).toEqual(expected);
});

test.for([
  ['#SBATCH -J "a # b" # c', { 'job-name': 'a # b' }],
  ['#SBATCH --container-image=reg.example\\#tool:1', { 'container-image': 'reg.example#tool:1' }],
  ["#SBATCH -o '$(id)`id`;.out'", { output: '$(id)`id`;.out' }],
  ['#SBATCH\t-c4\t--mem 1G  ', { 'cpus-per-task': '4', mem: '1G' }],
  ['##SBATCH -c4\n # SBATCH -c4\n  #SBATCH -c4', {}],
  ['set -e\n#SBATCH -c4', {}],
  ['#SBATCH --mail-type=BEGIN\n#SBATCH --mail-type=END', { 'mail-type': 'BEGIN,END' }],
])('the directives of %j are %j', ([text, expected]) => {
  expect(directivesOf(`#!/bin/sh\n${text}\n`, parserOf('sbatch'))).toEqual(expected);
});

test.for([
  ['\uFEFF#!/bin/sh\n', 'byte order mark'],
  ['#!/bin/sh\rtrue\r', 'DOS line breaks'],
  ['#!/bin/sh\n#PBS -l nodes=2\n', '#PBS or #BSUB lines alone is not supported'],
  ['#!/bin/sh\n#SBATCH -N1\n#SBATCH hetjob\n', 'hetjob is not supported'],
  ['#!/bin/sh\n#SBATCH -J "open\n', 'line 2: Unmatched'],
])('the script %j is refused with its cause', ([script, cause]) => {
  expect(() => [checkScript(script), directivesOf(script, parserOf('sbatch'))]).toThrow(cause);
});

test("the command line's kind of memory replaces the script's", () => {
  expect(mergeOptions({ mem: '1G', time: '5' }, { 'mem-per-cpu': '2G' })).toEqual({ time: '5', 'mem-per-cpu': '2G' });
});

test('a time limit is in minutes, and rounded up', () => {
  const times = ['5', '0:30', '1:02:03', '1-2', '2-0:30', '0', 'UNLIMITED'];
  expect(times.map((time) => timeLimitOf({ time }) / 60)).toEqual([5, 1, 63, 1560, 2910, 0, 0]);
});

test.for([
  ['now+90minutes', '2030-01-31T13:30:00'],
  ['now-2days', '2030-01-29T12:00:00'],
  ['16:00', '2030-01-31T16:00:00'],
  ['9:15am', '2030-02-01T09:15:00'],
  ['midnight', '2030-02-01T00:00:00'],
  ['tomorrow', '2030-02-01T00:00:00'],
  ['2031-02-03T04:05', '2031-02-03T04:05:00'],
  ['02/03/31-04:05:06', '2031-02-03T04:05:06'],
  ['2031-02-30', undefined],
  ['25:00', undefined],
  ['', undefined],
])('the time "%s" is %s', ([text, expected]) => {
  const time = parseTime(text, false, new Date(2030, 0, 31, 12));
  expect(time && formatTime(time)).toBe(expected);
});

test('array indexes are read and written as Slurm does', () => {
  const { indexes, limit } = parseIndexes('9-15:3,0-3,7,1%2');
  expect(formatIndexes(indexes, limit)).toBe('0-3,7,9,12,15%2');
  expect(() => parseIndexes('0-999999999')).toThrow('at most 10000');
});

test('a file pattern is filled in once, and a backslash turns it off', () => {
  expect(fillPattern('%x-%4j-%%j-%q', { x: '%j', j: 12 })).toBe('%j-0012-%j-%q');
  expect(fillPattern('a\\%j', { j: 12 })).toBe('a%j');
});

test('a warning that would be due before the start comes halfway, and never without a limit', () => {
  expect(warningOf({ signal: 'B:10@90' }, 60)).toEqual({ signal: 'SIGUSR1', before: 30, targets: 'batch' });
  expect(warningOf({ signal: 'USR2' }, 0)).toBeUndefined();
});

test('--mail-* become a notification', () => {
  const options = optionsOf('--mail-type=begin,FAIL,REQUEUE --mail-user=ann@example.org');
  expect(notifyOf(options, SITE, [])).toEqual({ on: ['start', 'failure'], to: ['ann@example.org'] });
});

test('steps get GPUs of their own, and wait for them', () => {
  const steps = new Steps([{ tasks: 4, cpus: 4, gpus: 2 }]);
  const granted = [];
  const ask = (gpus) =>
    steps.ask({ shares: [{ cpus: 1, gpus }], excluded: [] }, ({ nodes }) => granted.push(nodes[0].gpus));
  const [release] = [ask(1), ask(1), ask(1)];
  expect([granted, ask(3)]).toEqual([[[0], [1]], undefined]);
  release();
  expect(granted).toEqual([[0], [1], [0]]);
});
