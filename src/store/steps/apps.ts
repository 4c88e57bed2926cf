export const APPS_STEPS: Record<string, string> = {};
