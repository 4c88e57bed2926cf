import { z } from 'zod';
import { numeric, text } from '../validation.js';

export const UNLIMITED = -1;

/** One `ulimit`. `most` bounds those that the job's cgroup does not contain. */
function limit(most?: number) {
  const value = numeric
    .pipe(z.int().min(UNLIMITED))
    .refine(
      (asked) => most === undefined || (asked !== UNLIMITED && asked <= most),
      `must be at most ${most}, since more would take from the other jobs on the machine`,
    );
  return z
    .strictObject({ soft: value, hard: value })
    .refine(
      ({ soft, hard }) => hard === UNLIMITED || (soft !== UNLIMITED && soft <= hard),
      'the soft limit must not be above the hard limit',
    )
    .optional();
}

export const ulimitsSchema = z.strictObject({
  core: limit(),
  cpu: limit(),
  data: limit(),
  fsize: limit(),
  locks: limit(),
  memlock: limit(),
  msgqueue: limit(819_200),
  nice: limit(0),
  nofile: limit(1_048_576),
  nproc: limit(),
  rss: limit(),
  rtprio: limit(0),
  rttime: limit(),
  sigpending: limit(65_536),
  stack: limit(),
});

export type Ulimits = z.output<typeof ulimitsSchema>;

const tmpfsOption = z
  .string()
  .regex(/^(ro|noexec|mode=[0-7]{1,5}|[ug]id=\d{1,9})$/, 'expected ro, noexec, mode=OCTAL, uid=NUMBER or gid=NUMBER');

export const tmpfsOptionsSchema = z.record(text.max(4096), z.array(tmpfsOption).max(10));

const labelName = text
  .min(1)
  .max(255)
  .refine(
    (name) => !/^(berth|com\.docker|io\.docker|org\.dockerproject)\./i.test(name),
    "is reserved: Berth's and Docker's own labels cannot be set",
  );

export const labelsSchema = z
  .record(labelName, text.max(4096))
  .refine((labels) => Object.keys(labels).length <= 100, 'has more than the limit of 100');

const cells = z.int().min(0).max(65_535);

export const terminalSchema = z.strictObject({ columns: cells, rows: cells });

export const containerUser = z
  .string()
  .regex(/^\w[\w.-]{0,63}(:\w[\w.-]{0,63})?$/, 'expected USER or USER:GROUP, by name or number');
