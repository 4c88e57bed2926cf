import type { Failure } from '../requests/failure.js';
import { isAtLeast } from './devices.js';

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

/** The versions of a runner's driver, as far as they are known. */
export interface Driver {
  cuda: string | null;
  driver: string | null;
}

/**
 * Makes the hook's check, for a container that gets its GPUs without the hook. Each `NVIDIA_REQUIRE_*` variable lists
 * alternatives, separated by spaces, of conditions that are separated by commas. A condition that Berth cannot judge,
 * such as the card's brand, counts as met, so that no image is refused that could have run.
 */
export function checkRequirements(variables: Record<string, string>, versions: Driver): Failure | undefined {
  if (/^(1|t|true)$/i.test(variables.NVIDIA_DISABLE_REQUIRE ?? '')) return undefined;
  for (const [name, value] of Object.entries(variables)) {
    if (!name.startsWith('NVIDIA_REQUIRE_')) continue;
    const alternatives = value.trim().split(/\s+/);
    const unmet = alternatives.map((each) => each.split(',').find((condition) => isUnmet(condition, versions)));
    if (unmet.every(Boolean)) return unmetRequirement(`unsatisfied condition: ${unmet[0]}`);
  }
  return undefined;
}

function isUnmet(condition: string, versions: Driver): boolean {
  const [, subject, operator, wanted] = /^(cuda|driver)(>=|<)(\d+(?:\.\d+)*)$/.exec(condition) ?? [];
  const own = subject && versions[subject as keyof Driver];
  if (!own || !wanted) return false;
  // A missing part counts as zero, so 12.8 meets 12.8.0.
  return isAtLeast(own, wanted.replace(/(\.0+)+$/, '')) !== (operator === '>=');
}

/** The CUDA version that a failure's message names as required. */
export function cudaRequiredBy(message: string): string | undefined {
  return /unsatisfied condition: cuda>=(\d{1,3}(?:\.\d{1,3})?)/.exec(message)?.[1];
}
