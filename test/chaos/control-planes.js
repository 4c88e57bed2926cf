// The two things that the control host of a fault run can run. Each names its kinds of job, its faults and its URLs.
import Database from 'libsql';
import { Client } from '../../dist/client/index.js';
import { ProductionStack } from '../stack/stack.js';
import { kill } from './faults.js';
import { KINDS, MAX_CONTAINERS } from './workload.js';

const POLICY = `defaults: { max_containers: ${MAX_CONTAINERS} }`;

/** `berth up`, with its own Temporal and SQLite. */
export class EmbeddedControl {
  jobs = KINDS;
  faults = { control: () => kill(this.host, 'control'), temporal: () => kill(this.host, 'temporal') };

  async start(host) {
    this.host = host;
    host.write({ 'home/policy.yaml': POLICY });
    await host.up('--no-runner', '--overlay', '10.128.0.0/12/6/14');
    this.urls = [host.addresses.url];
  }

  async hasRows(sql) {
    const db = new Database(this.host.path('home/berth.db'));
    const rows = db.prepare(sql).all();
    db.close();
    return rows.length > 0;
  }

  ownsContainer = () => false;

  async dispose() {}
}

/** The Compose stack, with two control processes. It cannot be an overlay's hub. */
export class StackControl {
  jobs = KINDS.filter((kind) => kind !== 'overlay');
  faults = {
    control: () => this.#killNextControl(),
    temporal: () => this.#kill('temporal'),
    postgres: () => this.#kill('postgres'),
  };
  #kills = 0;

  /** Afterwards `host` drives the first control process, as it would one that it had started. */
  async start(host) {
    const times = ['LOST_RUNNER_TIME', 'SET_ASIDE_TIME', 'RETRY_BACKOFF', 'STOP_GRACE'].map((name) => `BERTH_${name}`);
    host.write({ 'policy.yaml': POLICY });
    this.stack = new ProductionStack({
      daemon: host.daemon,
      address: host.address,
      controls: 2,
      env: { ...Object.fromEntries(times.map((name) => [name, host.env[name]])), BERTH_POLICY: '/etc/policy.yaml' },
      volumes: [`${host.path('policy.yaml')}:/etc/policy.yaml:ro`],
    });
    await this.stack.start();
    this.urls = this.stack.controls.map(({ url }) => url);
    const [url, token] = [this.urls[0], await this.stack.exec('berth', 'berth', 'token')];
    Object.assign(host.env, { BERTH_URL: url, BERTH_TOKEN: token });
    Object.assign(host, {
      token,
      client: new Client({ url, token }),
      addresses: { url, temporal: '127.0.0.1:7233' },
      prefix: await this.stack.prefix(),
    });
  }

  #killNextControl() {
    return this.stack.kill(this.stack.controls[this.#kills++ % 2].service);
  }

  /** The outage lasts until Docker has started the service again, and PostgreSQL has recovered. */
  async #kill(service) {
    await this.stack.kill(service);
    await this.stack.untilHealthy(service);
  }

  async hasRows(sql) {
    return (await this.stack.query(sql)) !== '';
  }

  ownsContainer = (name) => name.startsWith(this.stack.project);

  async dispose() {
    await this.stack?.dispose();
  }
}
