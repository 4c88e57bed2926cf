import type { Device } from '../../model/gpus/devices.js';
import type { ContainerRow } from '../../store/tables.js';
import type { KnownRunner } from '../runners/records.js';

/** A container, with the runner and the devices that a scheduling pass has chosen for it. */
export interface RunnerPlacement {
  container: Pick<
    ContainerRow,
    | 'uuid'
    | 'state'
    | 'millicores'
    | 'ram'
    | 'disk'
    | 'lock_count'
    | 'gang'
    | 'node_rank'
    | 'scheduling_parameters'
    | 'runtime_user_uuid'
    | 'workspace_uuid'
  >;
  runner: KnownRunner;
  devices: Device[];
  /** The waiting job for which it has to make way. */
  passed?: string | null;
}
