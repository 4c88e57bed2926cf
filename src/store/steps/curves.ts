export const CURVES_STEPS: Record<string, string> = {};
