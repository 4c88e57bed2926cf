/** It stands still for longer than the SDK's default limit, as on a machine that is paused. */
export const paused = async () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5500);
