import { type GpuAsk, isAtLeast } from '../../model/gpus/devices.js';
import { cudaRequiredBy } from '../../model/gpus/image-requirement.js';
import type { Failure } from '../../model/requests/failure.js';
import type { Needs } from '../../model/scheduling/needs.js';
import { placeWhenIdle } from '../../model/scheduling/placement.js';
import { askUnder } from '../../model/sharing/limits.js';
import type { Reader } from '../../store/database.js';
import type { ContainerRow, RequestRow } from '../../store/tables.js';
import { knownRunners } from '../runners/records.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { loadContainer } from './rows.js';

// An image's need for a newer driver shows only when NVIDIA's hook refuses it. The request's next container then asks
// the scheduler for that CUDA version. Its constraints stay as the user gave them, so reuse is not affected.

/** The ask with this CUDA version, unless it has that version or a later one already. */
function raisedTo(ask: GpuAsk | null, cuda: string | undefined): GpuAsk | undefined {
  return ask && cuda && !isAtLeast(ask.driver_version ?? null, cuda) ? { ...ask, driver_version: cuda } : undefined;
}

/** Makes a refused image's failure one that is tried again for free, if runners with a newer driver could hold the job. */
export async function orNewerDriver(db: Reader, container: ContainerRow, failure: Failure): Promise<Failure> {
  const cuda = cudaRequiredBy(failure.message);
  const ask = raisedTo(container.gpu, cuda);
  // A workspace that has started is never given another container.
  if (!ask || container.workspace_uuid) return failure;
  const { limits } = await effectiveLimitsOf(db, container.runtime_user_uuid);
  const nodes = Array.from({ length: container.node_count ?? 1 }, () => ({ ...container, gpu: askUnder(limits, ask) }));
  const runners = (await knownRunners(db)).filter(({ presence }) => presence !== 'lost');
  if (!placeWhenIdle(nodes, runners)) return failure;
  return {
    kind: 'gpu',
    message: `its image needs a newer driver than ${container.runner} has (unsatisfied condition: cuda>=${cuda})`,
  };
}

/** The needs of a request's next container, with the CUDA version that its earlier ones turned out to require. */
export async function withDriverVersion(db: Reader, request: RequestRow, needs: Needs): Promise<Needs> {
  if (!needs.gpu || !request.container_uuid) return needs;
  const { gpu, failure } = await loadContainer(db, request.container_uuid);
  const cuda = (failure?.kind === 'gpu' && cudaRequiredBy(failure.message)) || gpu?.driver_version;
  return { ...needs, gpu: raisedTo(needs.gpu, cuda) ?? needs.gpu };
}
