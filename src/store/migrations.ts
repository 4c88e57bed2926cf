import { type Kysely, sql } from 'kysely';
import type { Tables } from './tables.js';

const COMMON = `
      uuid text primary key,
      owner_uuid text not null,
      created_at text not null,
      modified_at text not null,
      modified_by_user_uuid text not null,
      modified_by_client_uuid text`;

/** Append only: a database that has had a step never runs it again. The SQL suits SQLite and PostgreSQL alike. */
const STEPS: Record<string, string> = {
  '001-records': `
    create table settings (name text primary key, value text not null);

    create table users (
      uuid text primary key,
      created_at text not null,
      modified_at text not null,
      username text not null unique,
      is_admin integer not null
    );

    create table tokens (
      uuid text primary key,
      owner_uuid text not null,
      secret_sha256 text not null unique,
      created_at text not null
    );

    create table runners (
      uuid text primary key,
      name text not null unique,
      created_at text not null,
      millicores bigint not null,
      ram bigint not null,
      booked_millicores bigint not null,
      booked_ram bigint not null,
      ceiling_millicores bigint not null,
      ceiling_ram bigint not null,
      last_seen_at text not null,
      started_at text,
      version text not null,
      presence text not null,
      draining integer not null,
      problem text,
      strikes text not null,
      set_aside text,
      underlay_address text,
      overlay_id integer unique,
      network text,
      gpus text not null,
      gpu_problem text,
      scratch_total bigint not null,
      scratch_free bigint not null,
      numa_nodes text not null,
      features text not null,
      partitions text not null,
      constraint cores_not_overbooked check (booked_millicores between 0 and ceiling_millicores),
      constraint ram_not_overbooked check (booked_ram between 0 and ceiling_ram)
    );

    create table runner_contents (
      runner text not null references runners (name) on delete cascade,
      content_id text not null,
      used_at text not null,
      primary key (content_id, runner)
    );

    create table controls (url text primary key, started_at text not null);

    create table containers (${COMMON},
      state text not null,
      priority integer not null,
      paused integer not null,
      pause_wanted integer not null,
      waiting_reason text,
      overtaken integer not null,
      runner text,
      locked_by_uuid text,
      auth_uuid text unique,
      lock_count integer not null,
      creator_uuid text not null references users (uuid),
      features text not null,
      partitions text not null,
      progress double precision not null,
      scratch bigint not null,
      shape text not null,
      contents text not null,
      runtime_user_uuid text not null references users (uuid),
      reuse_key text not null,
      reusable integer not null,
      pure integer not null,
      millicores bigint not null,
      ram bigint not null,
      stop text,
      kill_at text,
      ip_address text,
      gang text,
      node_rank integer,
      node_count integer,
      peers text not null,
      staged integer not null,
      workspace_uuid text,
      gpu text,
      gpu_uuids text not null,
      milligpus integer not null,
      started_at text,
      finished_at text,
      exit_code integer,
      failure text,
      runtime_status text not null,
      output text,
      log text,
      container_image text not null,
      image_name text not null,
      resolved_image text not null,
      git_urls text not null,
      secrets_digest text,
      output_glob text not null,
      entrypoint text not null,
      command text not null,
      cwd text not null,
      output_path text,
      runtime_constraints text not null,
      scheduling_parameters text not null,
      environment text not null,
      mounts text not null,
      constraint exit_code_when_complete check ((exit_code is not null) = (state = 'Complete')),
      constraint lock_when_on_runner check ((locked_by_uuid is not null) = (state in ('Locked', 'Running'))),
      constraint token_when_on_runner check ((auth_uuid is not null) = (state in ('Locked', 'Running'))),
      constraint stopped_is_not_reused check (stop is null or (reusable = 0 and state <> 'Complete'))
    );
    create index containers_by_key on containers (reuse_key, reusable, created_at);
    create index containers_by_state on containers (state, modified_at, uuid, creator_uuid);
    create index containers_by_creation on containers (created_at, uuid, creator_uuid);
    create index containers_by_change on containers (modified_at, uuid, creator_uuid);
    create index containers_in_line on containers (shape, runtime_user_uuid, priority desc, created_at, uuid, millicores, state, pause_wanted, stop)
      where state = 'Queued' and priority > 0 and pause_wanted = 0 and stop is null;
    create index containers_by_gang on containers (gang) where gang is not null;
    create index containers_by_output on containers (output);
    create index containers_by_log on containers (log);

    create table container_readers (
      user_uuid text not null references users (uuid),
      container_uuid text not null references containers (uuid),
      primary key (user_uuid, container_uuid)
    );

    create table batches (${COMMON},
      name text,
      idempotency_key text,
      constraint one_batch_per_key unique (owner_uuid, idempotency_key)
    );
    create index batches_by_name on batches (name, created_at);

    create table allocations (
      container_uuid text primary key references containers (uuid),
      runner text not null references runners (name),
      millicores bigint not null,
      ram bigint not null,
      preemptible integer not null
    );

    create table gpu_holds (
      gpu_uuid text primary key,
      runner text not null references runners (name),
      holder_uuid text not null
    );
    create index gpu_holds_by_holder on gpu_holds (holder_uuid);

    create table guests (
      uuid text primary key,
      runner text not null references runners (name),
      docker_id text,
      name text,
      username text not null,
      type text not null,
      gpu_uuids text not null,
      milligpus integer not null,
      booked_by text,
      holding integer not null,
      started_at text,
      stopped_at text,
      warning text
    );

    create table watches (uuid text primary key, watch text not null);

    create table intervals (
      id text primary key,
      container_uuid text not null,
      request_uuid text,
      user_uuid text,
      username text not null,
      group_name text not null,
      priority integer,
      state text not null,
      paying integer not null,
      millicores bigint not null,
      ram bigint not null,
      milligpus integer not null,
      started_at text not null,
      ended_at text
    );
    create index intervals_by_container on intervals (container_uuid, ended_at);
    create index intervals_by_end on intervals (ended_at, username);

    create table recent_use (username text primary key, amount double precision not null, counted_at text not null);

    create table container_requests (${COMMON},
      workflow_id text not null,
      idempotency_key text,
      name text,
      state text not null,
      outcome text,
      failure text,
      waiting_reason text,
      priority integer,
      paused integer not null,
      held_since text,
      container_uuid text references containers (uuid),
      attached integer not null,
      container_count integer not null,
      container_count_max integer not null,
      retry_at text,
      retry_exit_codes text not null,
      expires_at text,
      use_existing integer not null,
      only_existing integer not null,
      output_uuid text,
      log_uuid text,
      container_image text not null,
      resolved_image text,
      resolved_git text,
      previewing integer not null,
      blocked integer not null,
      secrets_digest text,
      not_before text,
      node_rank integer,
      node_count integer,
      reservation_uuid text unique,
      reserved_address text,
      workspace_uuid text,
      batch_uuid text references batches (uuid),
      requesting_container_uuid text references containers (uuid),
      output_name text,
      output_ttl double precision not null,
      output_glob text not null,
      output_properties text not null,
      filters text not null,
      after text not null,
      entrypoint text,
      command text,
      cwd text not null,
      output_path text,
      runtime_constraints text not null,
      scheduling_parameters text not null,
      description text,
      properties text not null,
      environment text not null,
      mounts text not null,
      constraint one_request_per_key unique (owner_uuid, idempotency_key),
      constraint outcome_when_final check ((outcome is not null) = (state = 'Final')),
      constraint priority_when_committed check (state <> 'Committed' or priority is not null)
    );
    create index requests_by_container on container_requests (container_uuid, state);
    create index requests_by_state on container_requests (state, modified_at, uuid, owner_uuid);
    create index requests_by_outcome on container_requests (outcome, modified_at, uuid, owner_uuid);
    create index requests_by_batch on container_requests (batch_uuid, created_at);
    create index requests_by_parent on container_requests (requesting_container_uuid, state);
    create index requests_by_name on container_requests (name, created_at);
    create index requests_by_creation on container_requests (created_at, uuid, owner_uuid, state);
    create index requests_by_change on container_requests (modified_at, uuid, owner_uuid);

    create table addresses (
      uuid text primary key,
      address text not null,
      runner text not null references runners (name) on delete cascade,
      purpose text not null,
      owner_uuid text not null references users (uuid),
      request_uuid text unique references container_requests (uuid),
      container_uuid text unique references containers (uuid),
      tap_user text,
      idempotency_key text,
      created_at text not null,
      expires_at text,
      constraint one_holder_per_address unique (runner, address)
    );

    create table workspaces (
      uuid text primary key,
      name text not null,
      owner_uuid text not null references users (uuid),
      created_at text not null,
      idempotency_key text,
      spec text not null,
      request_uuid text not null references container_requests (uuid),
      runner text,
      resolved_image text,
      unsaved_uuid text,
      removed integer not null
    );
    create unique index one_workspace_per_name on workspaces (owner_uuid, name) where removed = 0;

    create table readings (
      container_uuid text not null references containers (uuid),
      taken_at text not null,
      cpu_seconds double precision not null,
      ram bigint not null,
      gpu_percent double precision,
      primary key (container_uuid, taken_at)
    );

    create table summonses (id text primary key, runner text not null, summons text not null);

    create table login_codes (digest text primary key, user_uuid text not null, expires_at text not null);

    create table attempts (
      request_uuid text not null references container_requests (uuid),
      number integer not null,
      container_uuid text not null references containers (uuid),
      reused integer not null,
      counted integer not null,
      primary key (request_uuid, number)
    );
    create index attempts_by_container on attempts (container_uuid);

    create table dependencies (
      request_uuid text not null references container_requests (uuid),
      needed_uuid text not null references container_requests (uuid),
      primary key (request_uuid, needed_uuid)
    );
    create index dependencies_by_needed on dependencies (needed_uuid);

    create table secrets (holder_uuid text primary key, secret_mounts text not null);

    create table blocks (
      md5 text primary key,
      sha256 text not null unique,
      size integer not null,
      stored_at text not null
    );

    create table block_senders (
      sender_uuid text not null,
      md5 text not null references blocks (md5) on delete cascade,
      loose_since text,
      primary key (md5, sender_uuid)
    );

    create table manifests (
      portable_data_hash text primary key,
      file_count integer not null,
      file_size_total bigint not null,
      manifest_text text not null
    );
    insert into manifests values ('d41d8cd98f00b204e9800998ecf8427e+0', 0, 0, '');

    create table collections (${COMMON},
      name text,
      portable_data_hash text not null references manifests (portable_data_hash),
      file_count integer not null,
      file_size_total bigint not null,
      trash_at text,
      delete_at text,
      description text,
      properties text not null
    );
    create index collections_by_hash on collections (portable_data_hash, owner_uuid);
    create index collections_by_name on collections (name, owner_uuid);
    create index collections_by_creation on collections (created_at, uuid, owner_uuid, trash_at);
    create index collections_by_change on collections (modified_at, uuid, owner_uuid, trash_at);
    create index collections_by_deletion on collections (delete_at);

    create table images (
      portable_data_hash text primary key references manifests (portable_data_hash) on delete cascade,
      image_id text not null,
      resolved_image text not null
    );
    create index images_by_id on images (image_id);

    create table exported_images (
      image_id text primary key,
      portable_data_hash text not null references manifests (portable_data_hash) on delete cascade
    );

    create table groups (${COMMON}, name text not null unique, group_class text not null);

    create table repositories (${COMMON}, name text not null unique, url text not null);

    create table links (${COMMON},
      link_class text not null,
      name text,
      tail_uuid text,
      head_uuid text,
      properties text not null
    );
    create index links_by_tail on links (tail_uuid, link_class, head_uuid);
    create index links_by_head on links (head_uuid);
    create index links_by_name on links (link_class, name);

    create table outbox (id text primary key, message text not null)
  `,
  '002-lists-by-age': `
    create index requests_by_state_and_age on container_requests (state, created_at, uuid, owner_uuid);
    create index requests_by_outcome_and_age on container_requests (outcome, created_at, uuid, owner_uuid);
    create index containers_by_state_and_age on containers (state, created_at, uuid, creator_uuid)
  `,
  '003-typed-reasons': `
    alter table container_requests add column waiting_kind text;
    update container_requests set waiting_kind = case
      when waiting_reason like 'waiting for request %' then 'dependency'
      when waiting_reason like 'waiting until %' then 'start_time'
      when waiting_reason like 'waiting to retry%' then 'retry'
      when waiting_reason like 'fetching the image%' then 'image'
      when waiting_reason like 'fetching its git%' then 'repositories'
      when waiting_reason like 'waiting for a runner%' then 'runner'
      else 'docker' end where waiting_reason is not null;
    alter table containers add column waiting_kind text;
    update containers set waiting_kind = case
      when waiting_reason like 'fetching the image%' then 'image'
      when waiting_reason like 'held at%' then 'held'
      when waiting_reason like 'paused before%' then 'paused'
      when waiting_reason like 'waiting for a runner%' then 'runner'
      when waiting_reason like '% to come free' then 'resources'
      when waiting_reason like 'waiting behind%' then 'larger_job'
      when waiting_reason like 'waiting for room in%' then 'quota'
      when waiting_reason like 'waiting for the other%' then 'other_nodes'
      when waiting_reason like 'waiting for room for%' then 'room_for_nodes'
      when waiting_reason like 'waiting for a free overlay%' then 'address'
      else 'unfit' end where waiting_reason is not null;
    alter table containers add column warnings text not null default '[]';
    update containers set warnings = case
      when runtime_status like '%a process was killed when it ran out of memory%'
        then '[{"kind":"out_of_memory","message":"a process was killed when it ran out of memory"}]'
      when runtime_status like '%the log was cut short%' then '[{"kind":"log_cut","message":"the log was cut short"}]'
      when runtime_status like '%it will be stopped%idle_timeout%'
        then '[{"kind":"idle","message":"it will be stopped by its user''s idle_timeout, unless it gets busy"}]'
      when runtime_status like '%it will be stopped%'
        then '[{"kind":"time_limit","message":"it will be stopped by its user''s max_runtime"}]'
      else '[]' end where runtime_status like '%"warning"%';
    alter table guests add column warning_kind text;
    update guests set warning_kind = case when warning like '%idle_timeout%' then 'idle' else 'time_limit' end
      where warning is not null
  `,
  '004-checkpoints': `
    alter table container_requests add column checkpoint_path text;
    alter table container_requests add column resume_from text;
    alter table container_requests add column output_partial integer not null default 0;
    alter table attempts add column output_uuid text;
    update attempts set output_uuid = (
      select output_uuid from container_requests
      where uuid = attempts.request_uuid and container_requests.container_uuid = attempts.container_uuid
    );
    alter table containers add column origin text;
    alter table containers add column checkpoint_path text;
    alter table containers add column checkpoint_series text;
    alter table containers add column checkpoint_round integer not null default 0;
    alter table containers add column checkpoint_due_at text;
    alter table containers add column resumed_from text;
    alter table containers add column signals text not null default '[]';
    alter table containers add column killed integer not null default 0;
    alter table containers add column tampered integer not null default 0;
    alter table containers add column exited_at text;
    alter table containers add column output_partial integer not null default 0;
    create index containers_by_series on containers (checkpoint_series) where checkpoint_series is not null;
    create table checkpoints (
      collection_uuid text primary key references collections (uuid) on delete cascade,
      container_uuid text not null references containers (uuid),
      series text not null,
      attempt integer not null,
      round integer not null,
      rank integer not null,
      portable_data_hash text not null,
      saved_at text not null,
      entries text not null,
      constraint one_checkpoint_per_round unique (container_uuid, round)
    );
    create index checkpoints_by_series on checkpoints (series)
  `,
  '005-peak-memory': 'alter table readings add column peak_ram bigint',
  '006-attributes': `
    create table manifest_attributes (
      portable_data_hash text not null references manifests (portable_data_hash) on delete cascade,
      attributes_hash text not null,
      attributes text not null,
      primary key (portable_data_hash, attributes_hash)
    );
    alter table collections add column attributes_hash text;
    alter table containers add column output_attributes_hash text
  `,
  '007-image-search': 'alter table container_requests add column image_search text',
  '008-removed-users-and-token-ends': `
    alter table users add column removed_at text;
    alter table tokens add column purpose text not null default 'api';
    alter table tokens add column expires_at text;
    alter table login_codes add column token_uuid text;
    alter table login_codes add column token_expires_at text
  `,
  '009-storage': `
    drop index collections_by_hash;
    create index collections_by_hash on collections (portable_data_hash, owner_uuid, delete_at);
    create table owned_contents (
      owner_uuid text not null,
      portable_data_hash text not null,
      bytes bigint not null,
      delete_at text,
      primary key (owner_uuid, portable_data_hash)
    );
    create index owned_contents_by_deletion on owned_contents (delete_at) where delete_at is not null;
    insert into owned_contents
      select owner_uuid, portable_data_hash, max(file_size_total),
        case when count(delete_at) = count(*) then max(delete_at) end
      from collections group by owner_uuid, portable_data_hash;
    create table storage_use (owner_uuid text primary key, bytes bigint not null);
    insert into storage_use select owner_uuid, sum(bytes) from owned_contents group by owner_uuid;
    create index loose_blocks on block_senders (sender_uuid, md5) where loose_since is not null;
    create table damaged_blocks (
      md5 text primary key references blocks (md5) on delete cascade,
      problem text not null,
      traced_at text
    );
    create table damaged_contents (
      portable_data_hash text not null references manifests (portable_data_hash) on delete cascade,
      md5 text not null references damaged_blocks (md5) on delete cascade,
      primary key (portable_data_hash, md5)
    );
    create index damaged_contents_by_block on damaged_contents (md5)
  `,
  '010-batch-parts': `
    create table batch_parts (
      batch_uuid text not null,
      number integer not null,
      saved_at text not null,
      requests_json text not null,
      primary key (batch_uuid, number)
    )
  `,
  '011-disk-note': 'alter table runners add column disk_note text',
  '012-backfill-and-booked-disk': `
    alter table containers add column likeness text;
    alter table containers add column disk bigint not null default 0;
    alter table runners add column booked_disk bigint not null default 0;
    alter table allocations add column disk bigint not null default 0;
    alter table allocations add column passed text;
    alter table recent_use add column promoted_at text;
    create table run_lengths (likeness text primary key, lengths text not null)
  `,
  '013-notifications': `
    alter table container_requests add column notifies integer not null default 0;
    create table user_recipients (user_uuid text primary key references users (uuid), recipients text not null);
    create table subscriptions (
      subject_uuid text primary key,
      user_uuid text not null references users (uuid),
      notify_on text not null,
      recipients text not null,
      unfinished integer not null,
      started_at text
    );
    create table notifications (
      uuid text primary key,
      created_at text not null,
      user_uuid text not null references users (uuid),
      subject_uuid text not null,
      message text not null,
      recipient text,
      shown_recipient text not null,
      state text not null,
      tries integer not null,
      due_at text not null,
      error text
    );
    create index notifications_by_user on notifications (user_uuid, created_at);
    create index notifications_by_subject on notifications (subject_uuid);
    create index notifications_unsent on notifications (user_uuid, recipient, created_at) where recipient is not null
  `,
  '014-accounts-and-data-sets': `
    alter table users add column account text;
    alter table containers add column account text;
    create table data_sets (folder text primary key, version text not null, modified_at text not null)
  `,
  '015-job-numbers': `
    create table job_numbers (first_number bigint primary key, last_number bigint not null, owner_uuid text not null);
    alter table container_requests add column job_number bigint;
    alter table container_requests add column array_number bigint;
    alter table container_requests add column array_index bigint;
    alter table container_requests add column array_limit bigint;
    alter table container_requests add column wait_for text not null default '[]';
    create index requests_by_number on container_requests (job_number) where job_number is not null;
    create index unfinished_by_number on container_requests (job_number) where job_number is not null and outcome is null;
    create index numbered_by_change on container_requests (modified_at, job_number) where job_number is not null;
    create table number_waits (
      request_uuid text not null references container_requests (uuid),
      place integer not null,
      first_number bigint not null,
      last_number bigint not null,
      awaited text not null,
      primary key (request_uuid, place)
    );
    create index number_waits_by_range on number_waits (last_number, first_number)
  `,
  '016-job-list': `
    create index requests_outside_batches on container_requests (created_at, uuid, owner_uuid, outcome)
      where batch_uuid is null;
    create index requests_in_batches on container_requests (batch_uuid, owner_uuid, outcome, modified_at)
      where batch_uuid is not null;
    create index batches_by_creation on batches (created_at, uuid, owner_uuid)
  `,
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
  '018-gpu-timeline': `
    create index containers_with_gpus on containers (runner, finished_at) where milligpus > 0
  `,
};

export const MIGRATIONS = Object.keys(STEPS);

/**
 * Runs the steps that the database has not had. Call it in a transaction: Kysely's own migrator uses none on SQLite,
 * where a crash would strand half a step.
 */
export async function migrate(tx: Kysely<Tables>, wanted: readonly string[] = MIGRATIONS): Promise<void> {
  await sql`create table if not exists migrations (name text primary key)`.execute(tx);
  const done = (await tx.selectFrom('migrations').select('name').execute()).map(({ name }) => name);
  if ([...done, ...wanted].some((name) => !(name in STEPS)))
    throw new Error('the records were written by a newer Berth; upgrade this one');
  for (const [name, script] of Object.entries(STEPS)) {
    if (done.includes(name) || !wanted.includes(name)) continue;
    for (const statement of script.split(';')) await sql.raw(statement).execute(tx);
    await tx.insertInto('migrations').values({ name }).execute();
  }
}
