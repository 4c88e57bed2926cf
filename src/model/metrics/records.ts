import { z } from 'zod';
import type { Status } from '../requests/states.js';

const value = z
  .union([z.number(), z.enum(['nan', 'inf', '-inf'])])
  .describe('JSON has no numbers for the last three, so they are text.');

const complete = z.boolean().describe('False only with `partial`: there is more to read, so ask again.');

export const curveRecord = z.object({
  name: z.string(),
  axis: z.enum(['step', 'epoch', 'line']).describe('What x counts. `line` counts the lines that gave this name.'),
  x: z.array(z.number()).describe('It rises. A long curve is thinned, and keeps its ends and its extremes.'),
  y: z.array(z.number().nullable()).describe('Null where the value was not finite.'),
  last: value,
});

export const jobCurvesRecord = z.object({
  curves: z.array(curveRecord),
  notes: z.array(z.string()).describe('Why something is missing.'),
  complete,
});

export const batchCurvesRecord = z.object({
  items: z.array(curveRecord.extend({ uuid: z.string() })),
  complete,
});

const rowRecord = z.object({
  uuid: z.string(),
  name: z.string().nullable(),
  status: z.string() as z.ZodType<Status>,
  parameters: z.array(z.string().nullable()).describe("In the order of the table's `parameters`."),
  metrics: z.array(value.nullable()).describe("The last values, in the order of the table's `metrics`."),
});

export const batchTableRecord = z.object({
  uuid: z.string(),
  name: z.string().nullable(),
  parameters: z.array(z.string()).describe('The names of what differs between the jobs.'),
  metrics: z.array(z.string()),
  finished: z.boolean().describe('Every job has ended.'),
  notes: jobCurvesRecord.shape.notes,
  complete,
  rows: z.array(rowRecord),
});

export type MetricValue = z.output<typeof value>;
export type Curve = z.output<typeof curveRecord>;
export type JobCurves = z.output<typeof jobCurvesRecord>;
export type BatchCurves = z.output<typeof batchCurvesRecord>;
export type BatchTable = z.output<typeof batchTableRecord>;
export type BatchTableRow = z.output<typeof rowRecord>;
export type LastValue = Pick<Curve, 'name' | 'last'>;
