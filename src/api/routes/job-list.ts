import type { App } from '../app.js';

export function jobListRoutes(_app: App): void {}
