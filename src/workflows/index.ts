export { containerWorkflow } from './container.js';
export { containerRequestWorkflow } from './request.js';
