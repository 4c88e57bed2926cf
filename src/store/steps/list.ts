export const LIST_STEPS: Record<string, string> = {
  '016-job-list': `
    create index requests_outside_batches on container_requests (created_at, uuid, owner_uuid, outcome)
      where batch_uuid is null;
    create index requests_in_batches on container_requests (batch_uuid, owner_uuid, outcome, modified_at)
      where batch_uuid is not null;
    create index batches_by_creation on batches (created_at, uuid, owner_uuid)
  `,
};
