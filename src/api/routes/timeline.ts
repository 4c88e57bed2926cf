import type { App } from '../app.js';

export function timelineRoutes(_app: App): void {}
