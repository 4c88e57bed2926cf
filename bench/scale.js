// Real runners on the production stack, with stand-ins for their Docker daemons. RUNNERS and JOBS set the size. After
// MINUTES, or at Ctrl-C, it reports what has been done so far.
import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster, CORES_PER_RUNNER } from './scale/cluster.js';
import { Jobs } from './scale/jobs.js';
import { byPart, number, pause, rate, spread, usedBetween } from './scale/report.js';

const RUNNERS = setting('RUNNERS', 60);
const JOBS = setting('JOBS', 20_000);
const MINUTES = setting('MINUTES', 240);
const USERS = 4;
const SLOTS = RUNNERS * CORES_PER_RUNNER;
/** How many jobs are ended one at a time, before the rest go through as fast as they can. */
const SINGLE_EXITS = Math.min(100, Math.ceil(JOBS / 25));
/** A runner reports itself every 30 s, which a shorter time would miss. */
const IDLE_MS = 30_000;
const PROGRESS_MS = 10_000;
const LATEST_RESTART_MS = 240_000;
const CALL_GAP_MS = 250;

function setting(name, fallback) {
  const value = Number(process.env[name] ?? fallback);
  if (!(Number.isInteger(value) && value > 0))
    throw new Error(`${name}: expected a whole number above 0, got "${process.env[name]}"`);
  return value;
}

export default async function scale() {
  if (JOBS < 2 * SLOTS) throw new Error(`JOBS: ${RUNNERS} runners need at least ${2 * SLOTS}, to have a queue`);
  const run = new Run();
  const interrupt = () => run.stop('it was interrupted');
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, interrupt);
  const limit = setTimeout(() => run.stop(`it reached MINUTES=${MINUTES}`), MINUTES * 60_000);
  const progress = setInterval(() => run.sayProgress(), PROGRESS_MS);
  try {
    return await run.measure();
  } finally {
    clearTimeout(limit);
    clearInterval(progress);
    // Ctrl-C can end Compose, which must not lose the report. The stack then goes with the test bed's daemon.
    await run.cluster.dispose().catch((error) => console.error(`The clean-up failed: ${error.shortMessage ?? error}`));
    for (const signal of ['SIGINT', 'SIGTERM']) process.off(signal, interrupt);
  }
}

class Run {
  cluster = new Cluster();
  #jobs = new Jobs();
  #rows = [];
  #users = [];
  #stopping = new AbortController();
  #signal = this.#stopping.signal;
  #began = performance.now();
  #phase = '';
  #startsSaid = 0;
  #cpuBeforeJobs;

  stop(reason) {
    this.#stopping.abort(reason);
  }

  /** Each phase adds its rows, so a run that is stopped keeps those that it has. */
  async measure() {
    const phases = {
      'starting the stack': () => this.#startStack(),
      'joining the runners': () => this.cluster.addRunners(RUNNERS, this.#jobs.onStart, this.#signal),
      idling: () => this.#idle(),
      'filling the cluster': () => this.#fill(),
      'ending one job at a time': () => this.#endSingly(),
      'at full speed': () => this.#runAtFullSpeed(),
    };
    for (const [name, phase] of Object.entries(phases)) {
      if (this.#signal.aborted) break;
      this.#phase = name;
      this.sayProgress();
      await phase().catch((error) => {
        console.error(error);
        process.exitCode = this.#signal.aborted ? process.exitCode : 1;
        this.stop('it failed');
      });
    }
    if (this.#signal.aborted)
      this.#rows.push({ work: 'The run is incomplete', measured: `${this.#signal.reason} while ${this.#phase}` });
    if (this.#jobs.submitted > 0) this.#rows.push(await this.#check());
    return this.#rows;
  }

  sayProgress() {
    const { submitted, starts } = this.#jobs;
    const counts = `${this.cluster.engines.length} runners, ${submitted} jobs submitted, ${starts.length} started`;
    const seconds = Math.round((performance.now() - this.#began) / 1000);
    console.error(`${seconds} s, ${this.#phase}: ${counts} (+${starts.length - this.#startsSaid})`);
    this.#startsSaid = starts.length;
  }

  async #startStack() {
    await this.cluster.start();
    for (let n = 0; n < USERS; n += 1) this.#users.push(await this.cluster.addUser(`user${n}`));
  }

  async #idle() {
    await sleep(2000);
    const [before, from] = [await this.cluster.cpu(), performance.now()];
    await this.#until(() => performance.now() > from + IDLE_MS, 1000);
    const percents = usedBetween(before, await this.cluster.cpu(), 100 / (performance.now() - from));
    if (this.#signal.aborted) return;
    this.#rows.push(
      byPart(`Idle, with ${RUNNERS} runners`, percents, '% of a core'),
      byPart('Memory then', await this.cluster.memory(), ' MiB'),
    );
  }

  async #fill() {
    this.#cpuBeforeJobs = await this.cluster.cpu();
    const from = performance.now();
    await this.#jobs.submit(this.#users, SLOTS + SINGLE_EXITS, this.#signal);
    await this.#until(() => this.#jobs.starts.length >= SLOTS, 200);
    const took = performance.now() - from;
    this.#rows.push(
      rate('Starts, while the empty cluster fills', this.#jobs.starts.length, took),
      byPart('CPU meanwhile', usedBetween(this.#cpuBeforeJobs, await this.cluster.cpu(), 100 / took), '% of a core'),
    );
    await this.#until(async () => (await this.#count('outbox')) === 0, 1000);
  }

  /** The time from room to start when the control host has CPU to spare, as it has with jobs of ordinary length. */
  async #endSingly() {
    const jobs = this.#jobs;
    while (jobs.waits.length < SINGLE_EXITS && !this.#signal.aborted) {
      const before = jobs.waits.length;
      jobs.releaseOne();
      await this.#until(() => jobs.waits.length > before, 50);
      await sleep(200);
    }
    this.#rows.push(spread(`From room to start, with ${SLOTS} running and one ending at a time`, jobs.waits.splice(0)));
  }

  async #runAtFullSpeed() {
    const [jobs, cluster] = [this.#jobs, this.cluster];
    const [cpuBefore, from, startedBefore] = [await cluster.cpu(), performance.now(), jobs.starts.length];
    const restart = {};
    const calls = keepCalling(await cluster.addUser('caller'), restart);
    try {
      const submitting = jobs.submit(this.#users, JOBS - jobs.submitted, this.#signal);
      submitting.catch((error) => {
        if (!this.#signal.aborted) process.exitCode = 1;
        this.stop(`a submit failed (${error.message})`);
      });
      // Room that is freed while nothing is queued would count as a wait.
      await Promise.race([submitting, this.#until(() => jobs.submitted > startedBefore, 50)]);
      jobs.releaseAll();
      // A run that will not finish in time still gets its restart.
      const latest = from + Math.min((this.#began + MINUTES * 60_000 - from) / 3, LATEST_RESTART_MS);
      const due = startedBefore + (JOBS - startedBefore) / 3;
      await this.#until(() => jobs.starts.length >= due || performance.now() > latest, 200);
      if (!this.#signal.aborted) {
        console.error('Killing the control process');
        restart.killedAt = await cluster.killControl();
      }
      await submitting;
      await this.#until(() => jobs.distinct === JOBS, 200);
      await this.#until(() => this.#hasSettled(), 2000);
    } catch (error) {
      // Ctrl-C also ends any `docker` command that is under way.
      if (!this.#signal.aborted) throw error;
    } finally {
      await calls.stop();
    }
    const [took, cpuAfter] = [performance.now() - from, await cluster.cpu()];
    const started = jobs.starts.length - startedBefore;
    this.#rows.push(
      rate(`Jobs that end at once, of ${USERS} users, over a restart and until the last workflow ends`, started, took),
      spread('From room to start meanwhile', jobs.waits),
      pause(restart, jobs.starts),
      spread('Storing a batch meanwhile', jobs.submitTimes.slice(USERS)),
      await this.#eventsPerJob(),
      spread("Another user's calls meanwhile, but for that pause", calls.times),
      byPart('CPU meanwhile', usedBetween(cpuBefore, cpuAfter, 100 / took), '% of a core'),
      byPart('CPU for each job', usedBetween(this.#cpuBeforeJobs, cpuAfter, 1 / jobs.starts.length), ' ms'),
      byPart('Memory at the end', await cluster.memory(), ' MiB'),
    );
  }

  /** A job whose workflows are never woken in vain has 27 or 28. */
  async #eventsPerJob() {
    const ended = "executions_visibility where status = 2 and workflow_type_name like 'container%'";
    const mean = await this.cluster.stack.query(`select 2 * avg(history_length) from ${ended}`, 'temporal_visibility');
    return { work: "Events in the histories of a job's two workflows", measured: Number(mean).toFixed(1) };
  }

  /** Whether the requests, their messages, their workflows and their containers have all ended. */
  async #hasSettled() {
    if (this.cluster.engines.some(({ containers }) => containers.length > 0)) return false;
    if ((await this.#count("container_requests where state <> 'Final'")) + (await this.#count('outbox')) > 0)
      return false;
    const open = "executions_visibility where status = 1 and workflow_type_name like 'container%'";
    return (await this.#count(open, 'temporal_visibility')) === 0;
  }

  async #check() {
    const { distinct, repeated, submitted } = this.#jobs;
    const succeeded = await this.#count("container_requests where outcome = 'succeeded'");
    const failed = await this.#count("container_requests where state = 'Final' and outcome <> 'succeeded'");
    const retried = await this.#count('container_requests where container_count > 1');
    const containers = await this.#count('containers');
    const unknown = new Set(this.cluster.engines.flatMap(({ unknownCalls }) => [...unknownCalls]));
    if (unknown.size > 0) console.error(`The stand-in could not answer: ${[...unknown].join(', ')}`);
    const isWhole = succeeded === JOBS && distinct === JOBS;
    const hasFault = failed + retried + repeated + unknown.size > 0;
    if (hasFault || !(isWhole || this.#signal.aborted)) process.exitCode = 1;
    const counts = Object.entries({
      submitted,
      'given a container': containers,
      started: distinct,
      succeeded,
      failed,
      retried,
      'started twice': repeated,
    });
    return {
      work: `${number(JOBS)} jobs on ${RUNNERS} runners`,
      measured: counts.map(([what, count]) => `${number(count)} ${what}`).join(', '),
      target: 'all succeed, and each starts once',
      met: isWhole && !hasFault,
    };
  }

  async #count(rows, database) {
    return Number(await this.cluster.stack.query(`select count(*) from ${rows}`, database));
  }

  /** Also returns when the run is stopped. */
  async #until(condition, gapMs) {
    while (!this.#signal.aborted && !(await condition())) await sleep(gapMs);
  }
}

/** Times a user's calls. The SDK repeats one that meets the restart, and its end is noted as `restart.backAt`. */
function keepCalling(client, restart) {
  const [times, over] = [[], new AbortController()];
  const calling = (async () => {
    for (; !over.signal.aborted; await sleep(CALL_GAP_MS)) {
      const from = performance.now();
      const isAnswered = await client.listRequests({ limit: 1, count: 'none', signal: over.signal }).then(
        () => true,
        (error) => void (over.signal.aborted || console.error(`A call failed: ${error.message}`)),
      );
      if (!isAnswered) continue;
      if (restart.killedAt === undefined || restart.backAt) times.push(performance.now() - from);
      else restart.backAt = performance.now();
    }
  })();
  return {
    times,
    stop() {
      over.abort();
      return calling;
    },
  };
}
