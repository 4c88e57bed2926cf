import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { leasedContainer } from '../control/containers/lease.js';
import type { Lease } from '../model/replay-contract.js';
import { uuid } from '../model/requests/mounts.js';
import { numeric } from '../model/validation.js';
import type { Reader } from '../store/database.js';

/** The routes under this path are about one container, and only the runner that holds its lease may call them. */
export const LEASE = '/berth/v1/runner/leases/:uuid/:lock';

export const leaseParams = z.object({ uuid, lock: numeric.pipe(z.int32().min(0)) });

export const leased = (db: Reader, request: FastifyRequest & { params: Lease }) =>
  leasedContainer(db, request.principal.uuid, request.params);
