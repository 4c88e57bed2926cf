import type { Job } from '../model/records/records.js';

export function JobCurves(_: { job: Job }) {
  return null;
}
