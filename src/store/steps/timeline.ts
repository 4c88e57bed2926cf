export const TIMELINE_STEPS: Record<string, string> = {};
