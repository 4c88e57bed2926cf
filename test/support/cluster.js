// Plain JavaScript, because the benchmarks use it too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { execa } from 'execa';
import { importBusybox, startPrivateDocker } from '../../scripts/lib/docker.js';
import { IMAGE, TestBerth } from './berth.js';

const PORT = 7780;

/** Real test hosts on one switch, each with a network namespace and a Docker daemon of its own. It needs root. */
export class TestCluster {
  hosts = {};
  #subnet = `172.30.${Number(process.env.VITEST_POOL_ID ?? 0)}`;
  #hostCount = 0;
  #switch;
  #switching;
  #image;

  /** The switch has a namespace to itself, since a Docker daemon's firewall would drop bridged packets. */
  async #startSwitch() {
    const script = 'ip link add switch type bridge && ip link set switch up && echo ready && read -r _';
    this.#switch = spawn('unshare', ['--net', 'sh', '-c', script], { stdio: ['pipe', 'pipe', 'inherit'] });
    await once(this.#switch.stdout, 'data');
    await this.#plugIn('tests', process.pid, `test${this.#switch.pid}`, `${this.#subnet}.254`);
  }

  async #plugIn(port, pid, link, address) {
    await inNetworkOf(
      this.#switch.pid,
      `ip link add ${port} type veth peer name ${link} netns ${pid} && ip link set ${port} master switch up`,
    );
    await inNetworkOf(pid, `ip address add ${address}/24 dev ${link} && ip link set ${link} up`);
  }

  /** A machine with the test image, on which nothing of Berth's runs yet. */
  async addHost(name, { settings = {}, env = {}, docker: options, cli } = {}) {
    const address = `${this.#subnet}.${++this.#hostCount}`;
    this.#switching ??= this.#startSwitch();
    await this.#switching;
    const daemon = await startPrivateDocker(options);
    const host = new TestBerth({
      prefix: ['nsenter', `--net=/proc/${daemon.pid}/ns/net`],
      cli,
      env: { ...daemon.env, ...env },
      settings: { listen: `${address}:${PORT}`, runner_name: name, ...settings },
    });
    this.hosts[name] = Object.assign(host, {
      name,
      address,
      daemon,
      shell: (script) => inNetworkOf(daemon.pid, script),
    });
    host.env.DOCKER_CONFIG = host.path('docker');
    await this.#plugIn(`to-${name}`, daemon.pid, 'eth0', address);
    this.#image ??= savedImage(host);
    await execa('docker', ['load'], { input: await this.#image, env: host.env });
    return host;
  }

  /** Starts a runner on a host, with the one command that a lab would use. */
  async join(host, control = this.hosts.control) {
    await host.ok(['runner', 'start', '--detach', '--join', await control.ok(['runner', 'token'])]);
    return host;
  }

  /** Unplugs a host from the switch, or plugs it in again. Its own link stays up, so its packets just vanish. */
  setCut(host, isCut) {
    return inNetworkOf(this.#switch.pid, `ip link set to-${host.name} ${isCut ? 'nomaster' : 'master switch'}`);
  }

  async dispose() {
    await Promise.all(Object.values(this.hosts).map((host) => host.dispose().then(() => host.daemon.stop())));
    if (!this.#switch) return;
    await inNetworkOf(this.#switch.pid, 'ip link delete tests');
    this.#switch.stdin.end();
    await once(this.#switch, 'exit');
  }
}

/** Made once, so that it has the same id on every host. */
async function savedImage(host) {
  importBusybox(IMAGE, host.env);
  return (await execa('docker', ['save', IMAGE], { env: host.env, encoding: 'buffer', stripFinalNewline: false }))
    .stdout;
}

async function inNetworkOf(pid, script) {
  return (await execa('nsenter', [`--net=/proc/${pid}/ns/net`, 'sh', '-c', script])).stdout;
}
