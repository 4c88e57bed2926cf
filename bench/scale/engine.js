import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { IMAGE } from '../../test/support/berth.js';

const IMAGE_RECORD = {
  Id: `sha256:${'5'.repeat(64)}`,
  ParentId: '',
  RepoTags: [`${IMAGE}:latest`],
  RepoDigests: [],
  RootFS: { Layers: [] },
  Config: { Env: ['PATH=/bin'], Cmd: ['sh'] },
  Os: 'linux',
  Architecture: process.arch === 'x64' ? 'amd64' : process.arch,
};
const STATS = { cpu_stats: { cpu_usage: { total_usage: 1e6 } }, memory_stats: { usage: 2 ** 20 } };
const NEVER = '0001-01-01T00:00:00Z';
const NOT_FOUND = [404, { message: 'no such object' }];

/**
 * Stands in for one machine's Docker daemon, as far as a plain job needs it. A container runs nothing: it writes one
 * line, and exits when `exit` is called.
 */
export class StandInEngine {
  /** The calls that it could not answer. */
  unknownCalls = new Set();
  /** By id and by name. */
  #containers = new Map();
  #watchers = new Set();
  #server = createServer((request, response) => this.#serve(request, response).catch(() => response.destroy()));

  /** `onStart` gets each container that starts. `folder` is given out as the place of Docker's files. */
  constructor(folder, onStart) {
    this.folder = folder;
    this.onStart = onStart;
    this.#server.on('upgrade', (request, socket) => this.#attach(request, socket));
  }

  async listen(socketPath) {
    await once(this.#server.listen(socketPath), 'listening');
  }

  close() {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  get containers() {
    return [...new Set(this.#containers.values())];
  }

  exit(container) {
    const { State } = container.record;
    Object.assign(State, { Status: 'exited', Running: false, FinishedAt: new Date().toISOString() });
    for (const socket of container.attached) socket.end(stdoutFrame('done\n'));
    this.#emit(container, 'die');
  }

  async #serve(request, response) {
    const { pathname, searchParams: query } = new URL(request.url, 'http://docker');
    const call = `${request.method} ${pathname.replace(/^\/v[\d.]+/, '')}`;
    if (call === 'GET /events') return this.#watch(query, response);
    const [status, body] =
      call === 'POST /containers/create' ? this.#create(query.get('name'), await json(request)) : this.#answer(call);
    response.writeHead(status, { 'api-version': '1.51', 'content-type': 'application/json' }).end(JSON.stringify(body));
  }

  #answer(call) {
    if (call === 'GET /_ping') return [200, 'OK'];
    if (call === 'GET /version') return [200, { Version: 'stand-in' }];
    if (call === 'GET /info') return [200, { DockerRootDir: this.folder, CgroupDriver: 'none', SecurityOptions: [] }];
    if (call === 'GET /images/json') return [200, [IMAGE_RECORD]];
    if (call === 'GET /containers/json') return [200, this.containers.map(({ record }) => summaryOf(record))];
    const image = /^GET \/images\/(.+)\/json$/.exec(call)?.[1];
    if (image) return [IMAGE, `${IMAGE}:latest`, IMAGE_RECORD.Id].includes(image) ? [200, IMAGE_RECORD] : NOT_FOUND;

    const [, method, name, action = ''] = /^(\w+) \/containers\/([^/]+)(\/\w+)?$/.exec(call) ?? [];
    const container = this.#containers.get(name);
    if (name && !container) return NOT_FOUND;
    if (action === '/json') return [200, container.record];
    if (action === '/stats') return [200, STATS];
    if (action === '/start') return this.#start(container);
    if (method === 'DELETE') return this.#remove(container);
    this.unknownCalls.add(name ? `${method} /containers/ID${action}` : call);
    return [501, { message: `the stand-in has no ${call}` }];
  }

  #create(name, { HostConfig, ...Config }) {
    if (this.#containers.has(name)) return [409, { message: `the name ${name} is in use` }];
    const record = {
      Id: randomBytes(32).toString('hex'),
      Name: `/${name}`,
      Created: new Date().toISOString(),
      State: {
        ...{ Status: 'created', Running: false, Paused: false, OOMKilled: false },
        ...{ Pid: 0, ExitCode: 0, Error: '', StartedAt: NEVER, FinishedAt: NEVER },
      },
      Config,
      HostConfig,
      Mounts: [],
      GraphDriver: { Data: { UpperDir: `${this.folder}/layer/diff` } },
    };
    const container = { record, attached: [], events: [] };
    this.#containers.set(name, container).set(record.Id, container);
    return [201, { Id: record.Id }];
  }

  /** Like Docker, it starts a container that has exited again. */
  #start(container) {
    const { State } = container.record;
    if (State.Running) return [304];
    Object.assign(State, { Status: 'running', Running: true, StartedAt: new Date().toISOString() });
    this.#emit(container, 'start');
    this.onStart(container);
    return [204];
  }

  #remove(container) {
    if (container.record.State.Running) this.exit(container);
    for (const socket of container.attached) socket.end();
    for (const key of [container.record.Id, container.record.Name.slice(1)]) this.#containers.delete(key);
    return [204];
  }

  #attach(request, socket) {
    const container = this.#containers.get(/\/containers\/([^/]+)\/attach/.exec(request.url)?.[1]);
    socket.on('error', () => {}).resume();
    if (!container) return void socket.end('HTTP/1.1 404 Not Found\r\n\r\n');
    container.attached.push(socket);
    socket.write('HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n');
  }

  #watch(query, response) {
    const { container: ids } = JSON.parse(query.get('filters') ?? '{}');
    const send = (event) => (!ids || ids.includes(event.Actor.ID)) && response.write(`${JSON.stringify(event)}\n`);
    response.flushHeaders();
    if (query.has('since')) for (const { events } of this.containers) events.forEach(send);
    if (query.has('until')) return void response.end();
    this.#watchers.add(send);
    response.on('close', () => this.#watchers.delete(send));
  }

  #emit({ record, events }, Action) {
    const Actor = { ID: record.Id, Attributes: { ...record.Config.Labels, name: record.Name.slice(1) } };
    const event = { Type: 'container', Action, Actor, timeNano: Date.now() * 1e6 };
    events.push(event);
    for (const send of this.#watchers) send(event);
  }
}

const summaryOf = ({ Id, Name, State, Config }) => ({ Id, Names: [Name], State: State.Status, Labels: Config.Labels });

/** Docker puts the stream's number and the length before each piece of output. */
const stdoutFrame = (text) => Buffer.concat([Buffer.from([1, 0, 0, 0, 0, 0, 0, text.length]), Buffer.from(text)]);
