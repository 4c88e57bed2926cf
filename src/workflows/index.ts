export { containerWorkflow } from './container.js';
export { garbageWorkflow } from './garbage.js';
export { networkWorkflow, probeWorkflow, reservationWorkflow } from './network.js';
export { repairWorkflow } from './repair.js';
export { containerRequestWorkflow } from './request.js';
export { runnerWorkflow } from './runner.js';
export { wardenWorkflow } from './warden.js';
export { snapshotWorkflow, workspaceWorkflow } from './workspace.js';
