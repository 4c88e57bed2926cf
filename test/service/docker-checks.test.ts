import { expect, test } from 'vitest';
import { engineProblem } from '../../src/service/docker-checks.js';

const ENGINE = { Version: '28.5.2', KernelVersion: '6.1.0', Platform: { Name: '' }, Components: [{ Name: 'Engine' }] };

test.each([
  [{}, undefined],
  [{ Components: [{ Name: 'Podman Engine' }] }, expect.stringContaining('is Podman')],
  [{ Platform: { Name: 'Docker Desktop 4.30.0 (149282)' } }, expect.stringContaining('is Docker Desktop')],
  [{ KernelVersion: '6.8.0' }, expect.stringContaining('on another machine')],
])('an engine with %j', (fields, problem) => {
  expect(engineProblem({ ...ENGINE, ...fields }, '6.1.0')).toEqual(problem);
});
