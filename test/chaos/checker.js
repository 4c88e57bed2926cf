import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { handOvers } from './checkpoints.js';
import { LOG_LINES, MAX_CONTAINERS } from './workload.js';

const SETTLING_MS = 120_000;
/** Each job of a killed sweep still has workflows to close. */
const SETTLING_MS_FOR_EACH = 200;

/** What the jobs wrote of themselves, by the end of their container's uuid. */
function readWitnesses(folder) {
  return readdirSync(folder).flatMap((id) => {
    const lines = readFileSync(`${folder}/${id}`, 'utf8')
      .split('\n')
      .filter(Boolean)
      .map((line) => line.split(' '));
    if (lines.length === 0) return [];
    const [, from, gpus, address] = lines[0];
    const holds = [...gpus.split(','), address].filter((held) => /^(GPU-|MIG-|10\.)/.test(held));
    const noted = (name) =>
      lines
        .filter(([what]) => what.startsWith(`${name}=`))
        .map(([what, at]) => ({ step: Number(what.split('=')[1]), at: Number(at) }));
    return {
      id,
      holds,
      from: Number(from),
      to: Number(lines.at(-1)[1]),
      starts: lines.filter(([what]) => what === 'start').length,
      began: noted('began')[0]?.step,
      steps: noted('step'),
    };
  });
}

/** The most runs that were alive at one moment. */
const mostAtOnce = (runs) =>
  Math.max(0, ...runs.map(({ from }) => runs.filter((run) => run.from <= from && from < run.to).length));

/** How each of a job's attempts ended, with its warnings. */
async function storyOf(client, { attempts }) {
  const filters = [['uuid', 'in', attempts.map(({ container_uuid }) => container_uuid)]];
  const { items } = await client.listContainers({ filters, order: ['created_at'] });
  return JSON.stringify(items.map(({ failure, exit_code, warnings }) => ({ failure, exit_code, warnings })));
}

/** Returns every `broken` promise and every `slow` hand-over as a sentence, and what the jobs that `resumed` had lost. */
export async function check(cluster, plane, witnessFolder, planned, faults, sweep = 0) {
  const { control } = cluster.hosts;
  const [broken, slow] = [[], []];
  const runs = readWitnesses(witnessFolder);
  const attempts = new Map();
  const resumptions = [];

  for (const { kind, key, request, result, uuid, user, checkpoints = [] } of planned) {
    const job = await control.client.show(uuid);
    const complain = (what, list = broken) => list.push(`${request.name} (${uuid}) ${what}`);
    for (const attempt of job.attempts) attempts.set(attempt.container_uuid.slice(-15), { ...attempt, user });
    const namesakes = await control.client.listRequests({ filters: [['name', '=', request.name]], limit: 0 });
    if (namesakes.items_available !== 1) complain(`was stored ${namesakes.items_available} times`);
    if (job.state !== 'Final') complain(`is still ${job.status}: ${job.waiting_reason}`);
    if (job.attempts.filter(({ counted }) => counted).length > request.container_count_max)
      complain('had too many attempts');
    const witnessed = job.attempts.map((attempt) => ({
      ...attempt,
      ...runs.find(({ id }) => attempt.container_uuid.endsWith(id)),
      checkpoints: checkpoints.filter(({ container_uuid }) => container_uuid === attempt.container_uuid),
    }));
    for (const handOver of handOvers(
      witnessed.filter(({ began }) => began !== undefined),
      faults,
    )) {
      resumptions.push(handOver);
      if (handOver.complaint) complain(`${handOver.complaint}: ${await storyOf(control.client, job)}`);
      if (handOver.isSlow)
        complain(`lost ${handOver.seconds.toFixed(1)} s of work: ${await storyOf(control.client, job)}`, slow);
    }
    // A fault can use up the whole of a short time limit, and a job that made no step is rightly not queued again.
    const stoodStill = job.failure?.kind === 'time_limit' && !witnessed.at(-1).steps?.length;
    const mayFail = kind === 'failing' || stoodStill || job.container_count === request.container_count_max;
    if (job.outcome === 'failed' && !mayFail) complain(`failed with attempts to spare: ${job.failure.message}`);
    if (job.outcome !== 'succeeded') continue;
    if (kind === 'failing') complain('succeeded, though it exits 3');
    const output = await fetch(`${control.addresses.url}/berth/v1/collections/${job.output_uuid}/file?path=result`, {
      headers: { authorization: `Bearer ${control.token}` },
    });
    if ((await output.text()) !== result) complain('has the wrong output');
    if ((await control.log(uuid)) !== Array.from({ length: LOG_LINES }, (_, n) => `${key} ${n + 1}\n`).join(''))
      complain('lacks a part of its log');
    if (kind !== 'twin' && !runs.some(({ id }) => job.container_uuid.endsWith(id)))
      complain('succeeded without running');
  }

  for (const { id, starts } of runs) if (starts !== 1) broken.push(`container ${id} started ${starts} times`);
  for (const held of new Set(runs.flatMap(({ holds }) => holds)))
    if (mostAtOnce(runs.filter(({ holds }) => holds.includes(held))) > 1) broken.push(`${held} was held twice`);
  // A job on a runner that is cut off runs on until the runner hears of it, but by then it has lost its share.
  const hadItsShare = ({ id }) => attempts.get(id)?.failure?.kind !== 'runner';
  for (const user of new Set(planned.map((job) => job.user)))
    if (mostAtOnce(runs.filter((run) => attempts.get(run.id)?.user === user && hadItsShare(run))) > MAX_CONTAINERS)
      broken.push(`user ${user} passed the quota`);

  let left = await leftovers(cluster, plane);
  for (
    const end = Date.now() + SETTLING_MS + sweep * SETTLING_MS_FOR_EACH;
    left.length > 0 && Date.now() < end;
    left = await leftovers(cluster, plane)
  )
    await sleep(1000);
  return { broken: [...broken, ...left], slow, resumed: summaryOf(resumptions) };
}

function summaryOf(resumptions) {
  const lost = resumptions.filter(({ orderly }) => !orderly);
  return {
    afterStop: resumptions.length - lost.length,
    afterLoss: lost.length,
    mostSecondsLost: Number(Math.max(0, ...lost.map(({ seconds }) => seconds)).toFixed(1)),
  };
}

async function leftovers({ hosts }, plane) {
  const { control } = hosts;
  const tables = [
    'allocations',
    'gpu_holds',
    'addresses',
    'watches',
    'intervals where ended_at is null',
    'containers where locked_by_uuid is not null',
    'runners where booked_ram > 0',
  ];
  const left = [];
  for (const table of tables) if (await plane.hasRows(`select 1 from ${table}`)) left.push(`rows in ${table}`);
  for (const host of Object.values(hosts)) {
    left.push(...host.scratchFolders().map((uuid) => `the scratch folder of ${uuid} on ${host.name}`));
    left.push(
      ...(await host.docker('ps', '-a', '--format', `{{.Names}} on ${host.name}`).catch(String))
        .split('\n')
        .filter((line) => line && !plane.ownsContainer(line)),
    );
  }
  const query =
    "ExecutionStatus = 'Running' AND WorkflowType IN ('containerRequestWorkflow', 'containerWorkflow', 'wardenWorkflow')";
  const open = JSON.parse(await control.temporal('workflow', 'list', '--query', query, '-o', 'json'));
  return [...left, ...open.map(({ execution }) => `the workflow ${execution.workflowId}`)].map(
    (what) => `left over: ${what}`,
  );
}
