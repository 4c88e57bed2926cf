import type { App } from '../app.js';

export function curveRoutes(_app: App): void {}
