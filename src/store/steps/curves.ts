export const CURVES_STEPS: Record<string, string> = {
  '017-metrics': `
    alter table container_requests add column metrics_path text;
    alter table containers add column metrics_path text;
    alter table readings add column gpu_memory bigint;
    alter table readings add column gpu_memory_total bigint;
    create table curves (
      portable_data_hash text not null references manifests (portable_data_hash) on delete cascade,
      path text not null,
      last_values_json text not null,
      curves_json text not null,
      primary key (portable_data_hash, path)
    )
  `,
};
