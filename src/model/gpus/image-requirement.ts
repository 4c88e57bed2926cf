import type { Failure } from '../requests/failure.js';

/**
 * The failure of an image whose `NVIDIA_REQUIRE_*` variables NVIDIA's hook found unmet, if that is why Docker did not
 * start it. The runner is sound, and can start other images.
 */
export function unmetRequirement(reason: string): Failure | undefined {
  const condition = /unsatisfied condition: [^\s,:)]{1,100}/.exec(reason)?.[0];
  if (!condition) return undefined;
  const cuda = cudaRequiredBy(condition);
  const problem = cuda
    ? `the image needs a driver for CUDA ${cuda}, and the runner's is older. Use an image for an older CUDA, or have the driver upgraded`
    : "the image does not accept the runner's GPU or driver";
  return { kind: 'image', message: `${problem} (${condition})` };
}

/** The CUDA version that a failure's message names as required. */
export function cudaRequiredBy(message: string): string | undefined {
  return /unsatisfied condition: cuda>=(\d{1,3}(?:\.\d{1,3})?)/.exec(message)?.[1];
}
