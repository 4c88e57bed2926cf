// Plain JavaScript, because the fault runs and the benchmarks use it too.
import { randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { parse } from 'yaml';
import { findCompose, root } from '../../scripts/lib/project.js';
import { importStandIns } from './images.js';

const COMPOSE_FILE = join(root, 'docker-compose.yml');
const START_TIMEOUT_MS = 240_000;
const FIRST_PORT = 7780;

/** It has what YAML, a URL, a shell, a Go template and SQL each treat specially. */
export const ODD_PASSWORD = ` a"b\\c 'd' $e \${f} {{g}} #h %41+@:/?&=; é`;

/**
 * Runs docker-compose.yml with Compose, on a private Docker daemon and stand-ins for the images. It needs root, and
 * `ensureProductionStack()` before it.
 */
export class ProductionStack {
  #folder = mkdtempSync(join(tmpdir(), 'berth-stack-'));
  project = `stack${randomUUID().slice(0, 8)}`;
  #compose = findCompose();
  #daemon;
  #env;
  #extra;

  /**
   * `daemon` is from `startPrivateDocker`, by default the test bed's, and `address` is its machine's. `controls` is the
   * number of control processes, from 0 to 2, and they also get `env` and `volumes`.
   */
  constructor({
    daemon = { env: {}, init: process.env.TEST_DOCKER_INIT },
    address = '127.0.0.1',
    password = ODD_PASSWORD,
    controls = 1,
    env = {},
    volumes = [],
  } = {}) {
    this.#daemon = daemon;
    this.#env = { ...daemon.env, POSTGRES_PASSWORD: password, BERTH_PUBLIC_URL: `https://${address}:${FIRST_PORT}` };
    // It takes the place of a developer's own `.env`.
    writeFileSync(join(this.#folder, 'empty.env'), '');
    this.address = address;
    this.#extra = { env, volumes };
    this.controls = ['berth', 'berth-2']
      .slice(0, controls)
      .map((service, at) => ({ service, url: `http://${address}:${FIRST_PORT + at}` }));
  }

  /** Resolves once every health check passes. It keeps the volumes of an earlier start. */
  async start() {
    this.services ??= await this.#writeOverride();
    const lasting = this.services.filter((service) => service !== 'temporal-schema');
    try {
      await this.compose('up', '--detach', '--no-build', ...lasting);
      for (const service of lasting) await this.untilHealthy(service);
    } catch (error) {
      throw new Error(`${error.message}\n${await this.compose('logs', '--no-color', '--tail', '15')}`);
    }
    return this;
  }

  /** Adds the stand-ins' files and a second control process, and changes nothing else. Returns the services to start. */
  async #writeOverride() {
    const { services } = parse(readFileSync(COMPOSE_FILE, 'utf8'), { merge: true });
    const overrides = await importStandIns(services, this.#folder, this.#env);
    overrides.berth.environment = this.#extra.env;
    overrides.berth.volumes.push(...this.#extra.volumes);
    if (this.controls.length > 1) {
      const port = FIRST_PORT + 1;
      const { build: _, environment, volumes, healthcheck, ...rest } = services.berth;
      overrides.network.ports = [`${port}:${port}`];
      overrides['berth-2'] = {
        ...rest,
        image: overrides.berth.image,
        volumes: [...volumes, ...overrides.berth.volumes],
        healthcheck: { ...healthcheck, test: healthcheck.test.map((word) => word.replace(FIRST_PORT, port)) },
        environment: {
          ...environment,
          ...this.#extra.env,
          BERTH_HOME: '/var/lib/berth/second',
          BERTH_STORAGE_DIR: '/var/lib/berth',
          BERTH_LISTEN: `0.0.0.0:${port}`,
          BERTH_PUBLIC_URL: `https://${this.address}:${port}`,
        },
      };
    }
    writeFileSync(join(this.#folder, 'override.json'), JSON.stringify({ services: overrides }));
    return Object.keys(overrides).filter((service) => service !== 'berth' || this.controls.length > 0);
  }

  async compose(...args) {
    const [program, ...words] = this.#compose;
    const files = [COMPOSE_FILE, join(this.#folder, 'override.json')].flatMap((file) => ['--file', file]);
    const flags = ['--project-name', this.project, '--env-file', join(this.#folder, 'empty.env'), ...files];
    return (await execa(program, [...words, ...flags, ...args], { env: this.#env, timeout: START_TIMEOUT_MS })).stdout;
  }

  async #docker(...args) {
    return (await execa('docker', args, { env: this.#env })).stdout;
  }

  #containerOf(service) {
    const labels = [`project=${this.project}`, `service=${service}`];
    return this.#docker('ps', '-aq', ...labels.map((label) => `--filter=label=com.docker.compose.${label}`));
  }

  async inspect(service) {
    return JSON.parse(await this.#docker('inspect', await this.#containerOf(service)))[0];
  }

  async exec(service, ...command) {
    return this.#docker('exec', await this.#containerOf(service), ...command);
  }

  /** Runs SQL, and returns the rows as text. */
  query(sql, database = 'berth') {
    return this.exec('postgres', 'psql', '-U', 'berth', '-d', database, '-Atc', sql);
  }

  async untilHealthy(service) {
    for (const end = Date.now() + START_TIMEOUT_MS; Date.now() < end; await sleep(500)) {
      const { State } = await this.inspect(service).catch(() => ({}));
      if (State?.Status === 'running' && (State.Health?.Status ?? 'healthy') === 'healthy') return;
    }
    throw new Error(`${service} did not become healthy`);
  }

  /** Kills a service as a crash would. After `docker kill`, Docker would not start it again. */
  async kill(service) {
    await this.untilHealthy(service);
    const { State } = await this.inspect(service);
    await execa('nsenter', ['--target', this.#daemon.init, '--pid', 'sh', '-c', `kill -9 ${State.Pid}`]);
  }

  /** The words before a command that run it in the network namespace of the services. */
  async prefix() {
    const { State } = await this.inspect('network');
    return ['nsenter', `--net=/proc/${this.#daemon.init}/root/proc/${State.Pid}/ns/net`];
  }

  /** With `controls: 0`, the options of a `TestBerth` that takes the place of the `berth` service. It may have a runner. */
  async berthOptions() {
    const { environment } = parse(readFileSync(COMPOSE_FILE, 'utf8'), { merge: true }).services.berth;
    const fill = (value) => value.replace(/\$\{(\w+)[^}]*\}/g, (_, name) => this.#env[name]);
    const env = Object.fromEntries(Object.entries(environment).map(([name, value]) => [name, fill(value)]));
    return { prefix: await this.prefix(), env, settings: { listen: `0.0.0.0:${FIRST_PORT}` } };
  }

  async dispose() {
    try {
      if (this.services) await this.compose('down', '--volumes', '--timeout', '0');
    } finally {
      rmSync(this.#folder, { recursive: true });
    }
  }
}
