export { containerWorkflow } from './container.js';
export { garbageWorkflow } from './garbage.js';
export { healthWorkflow } from './health.js';
// The exported name is the workflow type, which stored histories contain, so it cannot change.
export { limitEnforcerWorkflow as wardenWorkflow } from './limit-enforcer.js';
export { networkWorkflow, probeWorkflow, reservationWorkflow } from './network.js';
export { notifierWorkflow } from './notifier.js';
export { repairWorkflow } from './repair.js';
export { containerRequestWorkflow } from './request.js';
export { runnerWorkflow } from './runner.js';
export { snapshotWorkflow, workspaceWorkflow } from './workspace.js';
