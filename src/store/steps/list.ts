export const LIST_STEPS: Record<string, string> = {};
