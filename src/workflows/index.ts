export { containerWorkflow } from './container.js';
export { garbageWorkflow } from './garbage.js';
export { containerRequestWorkflow } from './request.js';
export { runnerWorkflow } from './runner.js';
