/** Apart from the settings, so that a client can know it without loading their schema. */
export const DEFAULT_PORT = 7780;
