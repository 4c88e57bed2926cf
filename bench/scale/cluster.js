import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import pLimit from 'p-limit';
import { Client } from '../../dist/client/index.js';
import { CLI } from '../../scripts/lib/project.js';
import { ProductionStack } from '../../test/stack/stack.js';
import { cpuOfMachine, sum } from '../cpu.js';
import { StandInEngine } from './engine.js';
import { mebibytesOf, processesIn, treesOf } from './processes.js';

export const CORES_PER_RUNNER = 4;
const JOINS_AT_ONCE = 3;
/** By the name in the report, each part's Compose service. */
const SERVICES = { Temporal: 'temporal', PostgreSQL: 'postgres', control: 'berth' };

/** The Compose stack, and real runners that each have a stand-in engine. */
export class Cluster {
  stack = new ProductionStack();
  engines = [];
  #folder = mkdtempSync(join(tmpdir(), 'berth-scale-'));
  #supervisors = [];
  #cpuOfKilledControl = 0;

  async start() {
    await this.stack.start();
    this.url = this.stack.controls[0].url;
    this.admin = new Client({ url: this.url, token: await this.stack.exec('berth', 'berth', 'token') }).admin;
  }

  async addUser(name) {
    return new Client({ url: this.url, token: (await this.admin.addUser(name)).token });
  }

  /** `onStart` gets the engine and the container, at each start of one. */
  async addRunners(count, onStart, signal) {
    const { token } = await this.admin.newJoinToken({ ttl: '1h' });
    // In the stack's network the runners do without Docker's port proxy, which those on other machines never meet.
    const runner = [...(await this.stack.prefix()), process.execPath, CLI, 'runner', 'start', '--join', token];
    // Nor would those interrupt the control host's processes whenever they wake.
    const command = ['chrt', '--batch', '0', ...runner];
    const names = Array.from({ length: count }, (_, n) => `runner-${n}`);
    const limit = pLimit(JOINS_AT_ONCE);
    const joins = names.map((name) => limit(() => signal.aborted || this.#addRunner(name, command, onStart)));
    for (const { status, reason } of await Promise.allSettled(joins)) if (status === 'rejected') throw reason;
  }

  async #addRunner(name, [program, ...args], onStart) {
    const [docker, home] = ['docker', 'home'].map((part) => join(this.#folder, name, part));
    for (const part of ['volumes', 'layer/diff']) mkdirSync(join(docker, part), { recursive: true });
    const engine = new StandInEngine(docker, (container) => onStart(engine, container));
    this.engines.push(engine);
    await engine.listen(join(docker, 'socket'));
    const env = {
      ...process.env,
      DOCKER_HOST: `unix://${docker}/socket`,
      BERTH_HOME: home,
      BERTH_RUNNER_NAME: name,
      BERTH_RUNNER_VCPUS: `${CORES_PER_RUNNER}`,
      BERTH_RUNNER_RAM: '64g',
    };
    // Detached, so that Ctrl-C leaves the runner up until the last measurements are taken.
    const supervisor = spawn(program, args, { env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
    this.#supervisors.push(supervisor);
    const said = [];
    await new Promise((resolve, reject) => {
      supervisor.on('error', reject).on('close', () => reject(new Error(`${name} did not start: ${said.join('\n')}`)));
      for (const input of [supervisor.stdout, supervisor.stderr])
        createInterface({ input }).on('line', (line) => (line.includes(' is up.') ? resolve() : said.push(line)));
    });
  }

  /** Kills the control process's container as a crash would, and returns when. Docker starts it again. */
  async killControl() {
    this.#cpuOfKilledControl = (await this.cpu()).control;
    await this.stack.kill('berth');
    return performance.now();
  }

  /** The milliseconds of CPU that each part has used. */
  async cpu() {
    const parts = Object.entries(await this.#parts()).map(([name, all]) => [name, sum(all.map(({ cpu }) => cpu))]);
    const { user, system } = process.cpuUsage();
    const used = { ...Object.fromEntries(parts), 'stand-in and driver': (user + system) / 1000 };
    used.control += this.#cpuOfKilledControl;
    return { ...used, 'the rest': cpuOfMachine() - sum(Object.values(used)) };
  }

  /** The MiB that each part holds. */
  async memory() {
    const held = {};
    for (const [name, processes] of Object.entries(await this.#parts())) held[name] = await mebibytesOf(processes);
    return { ...held, 'stand-in and driver': await mebibytesOf([{ folder: '/proc/self' }]) };
  }

  async #parts() {
    const inspected = await Promise.all(Object.values(SERVICES).map((service) => this.stack.inspect(service)));
    // Docker's pids are those of the daemon's namespace.
    const ofDaemon = processesIn(`/proc/${process.env.TEST_DOCKER_INIT}/root/proc`);
    const services = Object.keys(SERVICES).map((name, at) => [name, treesOf(ofDaemon, [inspected[at].State.Pid])]);
    return { ...Object.fromEntries(services), runners: this.#runnerProcesses() };
  }

  /** Each runner is a supervisor, the runner itself and a log shim. */
  #runnerProcesses() {
    return treesOf(
      processesIn('/proc'),
      this.#liveSupervisors().map(({ pid }) => pid),
    );
  }

  #liveSupervisors() {
    return this.#supervisors.filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null);
  }

  async dispose() {
    const ended = this.#liveSupervisors().map((supervisor) => once(supervisor, 'close'));
    for (const { pid } of this.#runnerProcesses()) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch (error) {
        if (error.code !== 'ESRCH') throw error;
      }
    }
    await Promise.all(ended);
    for (const engine of this.engines) engine.close();
    await this.stack.dispose().finally(() => rmSync(this.#folder, { recursive: true, maxRetries: 5 }));
  }
}
