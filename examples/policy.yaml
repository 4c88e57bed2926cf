# Start Berth with it: berth up --policy examples/policy.yaml
# Changes take effect when the file is saved. Later layers win: defaults, group, user, exemption.

defaults:
  max_gpus: 1 # at once, across the cluster; a MIG slice counts as its fraction of a card
  max_gpus_per_container: 1
  gpu_kinds: any # or cards, or slices
  mig_profile: any # or what "--gpus 1" gets, such as 1g.10gb
  gpu_share: false # true: a GPU job that names no --cpus or -m gets its GPUs' share of the machine
  host_folders: any # or with_account: only for users who are linked to a Unix account; or none
  max_cores: 32
  max_memory: 128g
  max_containers: 100
  max_storage: 500g # of collections; over it, uploads are refused and jobs wait
  output_lifetime: unlimited # or how long until an output that nobody has pinned goes to the trash, such as 90d
  max_priority: 500
  max_runtime: 48h
  # The longest --stop-timeout that a job may ask for.
  max_stop_timeout: 10m
  idle_timeout: 2h # only for containers with a GPU
  warning_time: 15m # from the warning to the stop
  gpu_hold_after_stop: 15m # batch jobs hold nothing
  container_hold_after_stop: 7d
  remove_outside_containers: false # whether that also goes for containers that Berth did not start
  container_types: { devcontainer: 1, compose: 1, docker: 1, unknown: 1 } # devices in one such container

# Members come from "berth group add" or from "members". Of a user's groups, the first one here counts.
groups:
  admin: # every admin
    max_gpus: unlimited
    max_gpus_per_container: unlimited
    max_priority: 1000
    container_types: { devcontainer: unlimited, compose: unlimited, docker: unlimited, unknown: unlimited }
  faculty:
    max_gpus: 8
    max_gpus_per_container: 4
    max_priority: 700
    container_types: { devcontainer: 2, compose: 2, docker: 2, unknown: 1 }
  researcher:
    max_gpus: 4
    max_gpus_per_container: 2
    container_types: { devcontainer: 2, compose: 2, docker: 1, unknown: 1 }
  student:
    members: [] # also for accounts that only use Docker

users:
  nightly-build:
    max_containers: 4

exemptions:
  - user: nightly-build
    until: 2030-01-31T00:00:00Z
    reason: a release
    max_containers: 16

fair_share_half_life: 1d
preemption_grace: 1m
shared_queue: true # false: "berth queue" and "berth why" show a user only their own jobs
# webhook: https://chat.example.org/hooks/berth
