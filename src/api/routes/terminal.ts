import type { App } from '../app.js';

export function terminalRoutes(_app: App): void {}
