// Plain JavaScript, because the benchmarks use it too.
import { chmodSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { Client } from '../../dist/client/index.js';
import { CLI } from '../../scripts/lib/project.js';

export const IMAGE = 'berth-test/busybox';

/** A request that runs a shell script. */
export const script = (text, fields = {}) => ({ container_image: IMAGE, command: ['sh', '-c', text], ...fields });

export function peakMemory(pid) {
  return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024;
}

/** A real Berth in a folder of its own, driven as a user drives it. */
export class TestBerth {
  /** `settings` are `BERTH_*` variables without the prefix. `prefix` wraps each command, as `nsenter` does. */
  constructor({ settings = {}, env = {}, prefix = [], cli = CLI } = {}) {
    this.folder = mkdtempSync(join(tmpdir(), 'berth-test-'));
    chmodSync(this.folder, 0o755);
    this.home = join(this.folder, 'home');
    this.prefix = prefix;
    this.command = [...prefix, process.execPath, cli];
    const all = {
      listen: '127.0.0.1:0',
      temporal_port: 0,
      temporal_ui_port: 0,
      runner_name: 'local',
      runner_vcpus: 32,
      runner_ram: '64g',
      ...settings,
    };
    this.env = {
      BERTH_HOME: this.home,
      BERTH_URL: '',
      BERTH_TOKEN: '',
      ...Object.fromEntries(Object.entries(all).map(([name, value]) => [`BERTH_${name.toUpperCase()}`, String(value)])),
      ...env,
    };
  }

  async up(...flags) {
    await this.ok(['up', '--detach', ...flags]);
    this.addresses = JSON.parse(readFileSync(join(this.home, 'run', 'addresses.json'), 'utf8'));
    // A restart keeps the address, as it does for a user.
    this.env.BERTH_LISTEN = this.env.BERTH_LISTEN.replace(/:0$/, `:${new URL(this.addresses.url).port}`);
    this.token = readFileSync(join(this.home, 'admin.token'), 'utf8').trim();
    this.client = new Client({ home: this.home });
    return this;
  }

  /** Runs `berth`, whatever its exit code. */
  cli(args, { env = {}, ...options } = {}) {
    const [program, ...words] = this.command;
    return execa(program, [...words, ...args], {
      cwd: this.folder,
      reject: false,
      env: { ...this.env, ...env },
      ...options,
    });
  }

  /** Runs `berth`, expects it to succeed, and returns its stdout. */
  async ok(args, options) {
    const result = await this.cli(args, options);
    if (result.failed) throw new Error(`berth ${args.join(' ')} exited with ${result.exitCode}: ${result.stderr}`);
    return result.stdout;
  }

  async docker(...args) {
    return (await execa('docker', args, { env: this.env })).stdout;
  }

  async temporal(...args) {
    const [program, ...words] = [
      ...this.prefix,
      process.env.BERTH_TEMPORAL_BINARY,
      ...args,
      '--address',
      this.addresses.temporal,
    ];
    return (await execa(program, words)).stdout;
  }

  async history(workflowId) {
    return JSON.parse(await this.temporal('workflow', 'show', '-w', workflowId, '-o', 'json')).events;
  }

  async api(method, path, body, token = this.token) {
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch(this.addresses.url + path, { method, headers, body: body && JSON.stringify(body) });
    return { status: response.status, body: await response.json() };
  }

  async addUser(name) {
    const { token, uuid } = await this.client.admin.addUser(name);
    return { token, uuid, client: new Client({ url: this.addresses.url, token }) };
  }

  /** Waits until the request has this status, and returns it. */
  async until(uuid, status) {
    for await (const job of this.client.watch(uuid)) {
      if (job.status === status) return job;
      if (job.state === 'Final')
        throw new Error(`${uuid} ended ${job.status} (${job.failure?.message}) before it was ${status}`);
    }
  }

  async log(uuid, stream = 'stdout', options = {}) {
    const chunks = [];
    for await (const chunk of this.client.logs(uuid, options)) if (chunk.stream === stream) chunks.push(chunk.data);
    return Buffer.concat(chunks).toString();
  }

  pid(role) {
    return JSON.parse(readFileSync(join(this.home, 'run', 'processes.json'), 'utf8'))[role].pid;
  }

  path(...parts) {
    return join(this.folder, ...parts);
  }

  write(files) {
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(dirname(this.path(path)), { recursive: true });
      writeFileSync(this.path(path), content);
    }
  }

  read(path) {
    return readFileSync(this.path(path), 'utf8');
  }

  scratchFolders() {
    try {
      return readdirSync(join(this.home, 'runner', 'jobs'));
    } catch {
      return [];
    }
  }

  async dispose() {
    await this.cli(['down']);
    for (const uuid of this.scratchFolders())
      await this.docker('rm', '-f', ...['task', 'vps', 'tunnel'].map((kind) => `berth-${kind}-${uuid}`)).catch(
        () => {},
      );
    await execa('rm', ['-rf', this.folder]);
  }
}
