import fc from 'fast-check';
import { expect, test } from 'vitest';
import { csvLine } from '../../src/model/csv.js';
import { lastValuesOf, MAX_CURVES, MAX_POINTS, NO_CURVES } from '../../src/model/metrics/curve-set.js';
import { parseLine } from '../../src/model/metrics/line.js';
import { Parameters } from '../../src/model/metrics/parameters.js';
import { MAX_LINE, MetricsReader } from '../../src/model/metrics/reader.js';
import { cellsOf } from '../../src/model/metrics/table.js';

function named(text) {
  const { values = [], ...axes } = parseLine(text) ?? {};
  return { ...Object.fromEntries(values), ...axes };
}

function read(content, earlier = NO_CURVES) {
  const reader = new MetricsReader(earlier);
  reader.take(0, Buffer.from(content));
  return reader.saved;
}

const pointsOf = ({ curves }) =>
  Object.fromEntries(curves.map(({ name, axis, x, y }) => [name, `${axis} ${x.map((at, n) => `${at}:${y[n]}`)}`]));
const lines = (count, line) => Array.from({ length: count }, (_, n) => `${line(n)}\n`).join('');

test.each([
  ['loss=0.5', { loss: 0.5 }],
  ['12:00:01 INFO:root:step=3, loss=1.5e-3,lr=1E-4; done', { step: 3, loss: 0.0015, lr: 0.0001 }],
  [
    'epoch = 2 | train/loss= -.25 | acc@1=93.5% | time=1.5s',
    { epoch: 2, 'train/loss': -0.25, 'acc@1': 93.5, time: 1.5 },
  ],
  ['a=nan b=-inf c=Infinity d=info e=1e999', { a: Number.NaN, b: -Infinity, c: Infinity, e: Infinity }],
  ['\x1b[1;32mloss\x1b[0m=\x1b[31m0.5\x1b[0m', { loss: 0.5 }],
  ['Epoch 3: 50%|█████     | 5/10 [00:01<00:01, 4.2it/s, loss=0.31, v_num=0]', { epoch: 3, loss: 0.31, v_num: 0 }],
  ['Step [200/900] loss=0.5.', { step: 200, loss: 0.5 }],
  ['step=1,200/9000 tokens=1,024,000 correct=45/50', { step: 1200, tokens: 1_024_000 }],
  ['loss=tensor(0.25, device=\'cuda:0\') acc=np.float32(0.5) lr="0.1"', { loss: 0.25, acc: 0.5, lr: 0.1 }],
  ['train loss=1 acc=2 | val loss=3 val_f1=4 acc=5', { loss: 1, acc: 2, 'val/loss': 3, val_f1: 4, 'val/acc': 5 }],
  ['iter=5 global_step=105 précision=1', { step: 105, précision: 1 }],
  [
    "{'loss': 0.69, 'grad_norm': nan, 'lr': 5e-05, 'epoch': 0.02}",
    { loss: 0.69, grad_norm: Number.NaN, lr: 5e-5, epoch: 0.02 },
  ],
  [" 10%|█ | 1/10 {'eval_loss': '0.4', 'best': True, 'note': \"it's {\", 'x': None}", { eval_loss: 0.4 }],
  ["{'loss': tensor(0.5, grad_fn=<Mean>), 'top': np.float64(2.0), 0: 1}", { loss: 0.5, top: 2, 0: 1 }],
  [
    '{"train": {"step": 7, "loss": NaN}, "all": [1, {"a": 2}], "\\u03b1": -1}',
    { step: 7, 'train.loss': Number.NaN, α: -1 },
  ],
  ['{rank 0} step=4 {"loss": 1, "msg": "x=3"} lr=2', { step: 4, loss: 1, lr: 2 }],
  ['{"__proto__": 1, "step": 1e300}', { ['__proto__']: 1 }],
])('%j names its numbers', (text, expected) => {
  expect(named(text)).toEqual(expected);
});

test.each([
  'date=2024-01-31 at=12:30 ip=10.0.0.1 version=1.2.3 sha=3f2a size=224x224 loss=0,25',
  'python train.py --lr=0.1 https://example.org/?page=2&n=3',
  'if x==3 or y>=4 or z!=5',
  'Epoch 3 of 10',
  '{"train": {"loss": 0.5}, "eval": {"loss": 0.',
  '{"loss": [1, 2], "tensor": "3 apples"}',
])('%j names no number', (text) => {
  expect(named(text)).toEqual({});
});

test.each([
  ['lines are counted', 'a=5\r\na=6\rb=1\b\b\na=7', { a: 'line 1:5,2:6', b: 'line 1:1' }],
  ['each name has its axis', 'step=5 a=1\nepoch=1 b=2\nstep=9 a=3\n', { a: 'step 5:1,9:3', b: 'epoch 1:2' }],
  ['a setting gives way', 'lr=9\nstep=5 lr=1\nstep=6 lr=2\n', { lr: 'step 5:1,6:2' }],
  ['a step stands alone', 'step=5\na=1\nstep=6\na=2\n', { a: 'step 5:1,6:2' }],
  ['a step is repeated', 'step=1 a=1\nstep=2 a=2\nstep=2 a=nan\n', { a: 'step 1:1,2:null' }],
  ['the job goes back', 'step=1 a=1\nstep=2 a=2\nstep=3 a=3\nstep=2 a=4\n', { a: 'step 1:1,2:4' }],
  [
    'the step begins again in each epoch',
    lines(5, (n) => `epoch=${n >> 1} step=${n % 2} a=${n}`),
    { a: 'step 0:0,1:1,2:2,3:3,4:4' },
  ],
])('curves when %s', (_, text, expected) => {
  expect(pointsOf(read(text))).toEqual(expected);
});

test('a resumed attempt goes on from its checkpoint, even if its step begins again in each epoch', () => {
  const epochs = (from, to, value) =>
    lines(2 * (to - from), (n) => `epoch=${from + (n >> 1)} step=${1 + (n % 2)} a=${value}`);
  const first = JSON.parse(JSON.stringify(read(epochs(0, 3, 1))));
  expect(pointsOf(read(epochs(1, 2, 2), first))).toEqual({ a: 'step 1:1,2:1,3:2,4:2' });
  expect(pointsOf(read(epochs(3, 4, 2), first))).toEqual({ a: 'step 1:1,2:1,3:1,4:1,5:1,6:1,7:2,8:2' });
});

test('a long curve keeps its ends, its spike and its gap', () => {
  const value = (n) => ({ 12345: 99, 23456: 'nan' })[n] ?? 1 / (n + 1);
  const [{ x, y, last }] = read(lines(50_000, (n) => `step=${n} loss=${value(n)}`)).curves;
  expect(x.length).toBeLessThanOrEqual(MAX_POINTS);
  expect(x).toEqual([...new Set(x)].sort((a, b) => a - b));
  expect([x[0], x.at(-1), y.at(-1), last]).toEqual([0, 49_999, 1 / 50_000, 1 / 50_000]);
  expect([y[x.indexOf(12_345)], y[x.indexOf(23_456)]]).toEqual([99, null]);
});

test('endless names and an endless line crowd out no curve', () => {
  const saved = read(
    `${lines(500, (n) => `setting${n}=1`)}loss=9 ${'x'.repeat(MAX_LINE)}\n${lines(5000, (n) => `loss=${n} id${n}=1`)}`,
  );
  expect([saved.curves.length, saved.hasDroppedNames]).toEqual([MAX_CURVES, true]);
  expect(saved.curves.find(({ name }) => name === 'loss').x.at(-1)).toBe(5000);
});

test.each(['utf8', 'utf16le'])(
  '%s with a byte-order mark gives the same, however it is cut or repeated',
  (encoding) => {
    const bytes = Buffer.from('\ufeffstep=1 é=0.125\r\n{"step": 2, "é": -inf}\r\n', encoding);
    fc.assert(
      fc.property(fc.nat(bytes.length), fc.nat(bytes.length), (cut, back) => {
        const reader = new MetricsReader(NO_CURVES);
        reader.take(0, bytes.subarray(0, cut));
        reader.take(Math.min(cut, back), bytes.subarray(Math.min(cut, back)));
        expect(pointsOf(reader.saved)).toEqual({ é: 'step 1:0.125,2:null' });
        expect(lastValuesOf(reader.saved)).toEqual([
          { name: 'step', last: 2 },
          { name: 'é', last: '-inf' },
        ]);
      }),
    );
  },
);

test('any text gives curves whose x rises, and which survive being stored', () => {
  const words = [
    'step=',
    'epoch=',
    'a=',
    '1',
    '-2',
    '7e9',
    'nan',
    ' ',
    '\n',
    '{',
    '}',
    '"a":',
    '"step":',
    ',',
    '[',
    "'",
  ];
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...words), { size: 'large' }), (parts) => {
      const { curves } = JSON.parse(JSON.stringify(read(parts.join(''))));
      for (const { x, y } of curves) {
        expect(x.every((at, n) => Number.isFinite(at) && (n === 0 || at > x[n - 1]))).toBe(true);
        expect(y).toHaveLength(x.length);
      }
    }),
  );
});

test.each([
  [
    "a sweep's variables, in its order",
    ['1', '2'].map((Z) => ({ name: `s[Z=${Z},A=x]`, environment: { A: 'x', HOME: '/', Z }, command: ['--z', Z] })),
    [
      ['Z', 'A'],
      ['1', 'x'],
      ['2', 'x'],
    ],
  ],
  [
    'a variable that some jobs lack',
    [{ environment: { A: '1' } }, { environment: { constructor: '2' } }],
    [
      ['A', 'constructor'],
      ['1', null],
      [null, '2'],
    ],
  ],
  [
    'the options of commands',
    [
      { command: ['t.py', '--lr', '-1', '--n=3', 'opt.wd=0'] },
      { command: ['t.py', '--lr', '2', '--amp', '--n=3', 'opt.wd=1'] },
    ],
    [
      ['lr', 'opt.wd', 'amp'],
      ['-1', '0', null],
      ['2', '1', 'true'],
    ],
  ],
])('the parameters are %s', (_, jobs, expected) => {
  const parameters = new Parameters();
  for (const job of jobs) parameters.add({ name: null, environment: {}, command: null, ...job });
  expect([parameters.names, ...jobs.map((_, index) => parameters.valuesOf(index))]).toEqual(expected);
});

test('a name in a legacy code page keeps its curve', () => {
  expect(pointsOf(read(Buffer.from('précision=1\n', 'latin1')))).toEqual({ 'pr\ufffdcision': 'line 1:1' });
});

test('no two columns of the CSV have one name', () => {
  expect(cellsOf({ parameters: ['lr', 'name'], metrics: ['lr'], rows: [] })).toEqual([
    ['uuid', 'name', 'status', 'lr', 'name (parameter)', 'lr (metric)'],
  ]);
});

test('in CSV a negative number stays a number, and a formula stays text', () => {
  expect(csvLine(['-0.5', '-1e-7', '-1+A1', '-inf', '=A1'])).toBe("-0.5,-1e-7,'-1+A1,'-inf,'=A1");
});
