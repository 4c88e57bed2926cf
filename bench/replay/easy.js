// EASY backfilling, the baseline. It shares no code with Berth's scheduler.

const RESOURCES = ['cores', 'gib', 'gpus'];
/** EASY needs a limit for every job. */
const ASSUMED_LIMIT = 7 * 86_400;

const fits = (job, room) => RESOURCES.every((name) => job[name] <= room[name]);
const add = (room, job, sign) => Object.fromEntries(RESOURCES.map((name) => [name, room[name] + sign * job[name]]));
const limitOf = (job) => job.limit ?? ASSUMED_LIMIT;

/** The start time of each job. */
export function easy({ machines, jobs }) {
  const hosts = machines.map((free) => ({ free, running: [] }));
  const starts = new Map();
  let queue = [];
  for (let next = 0; starts.size < jobs.length; ) {
    const ends = hosts.flatMap(({ running }) => running.map(({ end }) => end));
    const now = ends.reduce((first, end) => Math.min(first, end), jobs[next]?.at ?? Number.POSITIVE_INFINITY);
    for (const host of hosts) {
      for (const { job, end } of host.running) if (end <= now) host.free = add(host.free, job, 1);
      host.running = host.running.filter(({ end }) => end > now);
    }
    while (jobs[next]?.at <= now) queue.push(jobs[next++]);

    let reservation;
    for (const job of queue) {
      const endsInTime = now + limitOf(job) <= reservation?.at;
      const [host] = hosts
        .filter(
          (one) => fits(job, one.free) && (one !== reservation?.host || endsInTime || fits(job, reservation.spare)),
        )
        .sort((a, b) => a.free.gpus - b.free.gpus || a.free.cores - b.free.cores);
      if (!host) {
        reservation ??= hosts.flatMap((one) => reserve(job, one) ?? []).sort((a, b) => a.at - b.at)[0];
        continue;
      }
      if (host === reservation?.host && !endsInTime) reservation.spare = add(reservation.spare, job, -1);
      host.free = add(host.free, job, -1);
      host.running.push({ job, end: now + job.run, latest: now + limitOf(job) });
      starts.set(job, now);
    }
    queue = queue.filter((job) => !starts.has(job));
  }
  return jobs.map((job) => starts.get(job));
}

function reserve(job, host) {
  let [room, at] = [host.free, undefined];
  for (const { job: running, latest } of host.running.toSorted((a, b) => a.latest - b.latest)) {
    if (latest > at) break;
    room = add(room, running, 1);
    if (fits(job, room)) at = latest;
  }
  return at === undefined ? undefined : { host, at, spare: add(room, job, -1) };
}
