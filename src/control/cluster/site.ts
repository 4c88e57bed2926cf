import type { Site } from '../../model/records/site.js';
import type { Reader } from '../../store/database.js';
import { storedRecipients } from '../notifications/recipients.js';
import { folderNameOf, rootsOf } from '../requests/host-folders.js';
import { knownRunners } from '../runners/records.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { type Actor, getUser } from '../users/users.js';

export async function siteFor(db: Reader, actor: Actor): Promise<Site> {
  const [user, runners] = [await getUser(db, actor.uuid), await knownRunners(db)];
  const { max_priority, max_runtime, max_cores, max_memory } = (await effectiveLimitsOf(db, actor.uuid)).limits;
  return {
    ...{ max_priority, max_runtime, max_cores, max_memory },
    user: user.username,
    account: user.account,
    slurm_image: db.policy.slurmImage ?? null,
    sends_mail: db.policy.sendsMail,
    has_recipients: (await storedRecipients(db, actor)).length > 0,
    host_roots: rootsOf(runners, folderNameOf(user)),
    runners: runners.map(({ name, closed, partitions, capacity, booked, gpus, freeGpus }) => ({
      ...{ name, closed, partitions },
      vcpus: capacity.millicores / 1000,
      ram: capacity.ram,
      booked_vcpus: booked.millicores / 1000,
      booked_ram: booked.ram,
      gpus: gpus.map(({ profile, model }) => profile ?? model),
      free_gpus: freeGpus.length,
    })),
  };
}
