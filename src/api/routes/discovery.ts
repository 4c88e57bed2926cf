import type { FastifyRequest } from 'fastify';
import { SIGNATURE_LIFE_MS } from '../../model/collections/locator.js';
import { systemUuid } from '../../model/ids.js';
import { MAX_PAGE_SIZE } from '../../model/records/listing.js';
import { invalid } from '../../model/refusal.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';

// What Arvados's clients read before anything else. They build their methods from the discovery document, and
// refuse any parameter that it does not declare.

/** Arvados's clients enable features by this API revision date, which is that of Arvados 3.2. */
const REVISION = '20250402';

type Parameters = Record<string, 'string' | 'integer' | 'boolean' | 'array' | 'object'>;
type Method = [httpMethod: string, path: string, parameters?: Parameters];

const ONE: Parameters = { select: 'array', include_trash: 'boolean', cluster_id: 'string' };
const WRITE: Parameters = { ...ONE, ensure_unique_name: 'boolean', satisfy: 'boolean' };
const LIST: Parameters = {
  ...ONE,
  ...{ filters: 'array', where: 'object', order: 'array', distinct: 'boolean', limit: 'integer', offset: 'integer' },
  ...{ count: 'string', bypass_federation: 'boolean', include_old_versions: 'boolean' },
};

const READ: Record<string, Method> = { list: ['GET', '', LIST], get: ['GET', '/{uuid}', ONE] };
const create: Method = ['POST', '', WRITE];
const update: Method = ['PUT', '/{uuid}', WRITE];
const remove: Method = ['DELETE', '/{uuid}'];
const actions = (...names: string[]) =>
  Object.fromEntries(names.map((name): [string, Method] => [name, ['POST', `/{uuid}/${name}`]]));

const RESOURCES: Record<string, Record<string, Method>> = {
  container_requests: {
    ...READ,
    create,
    update,
    delete: remove,
    ...actions('satisfy', 'cancel', 'kill', 'pause', 'resume'),
  },
  containers: {
    ...READ,
    create,
    update,
    current: ['GET', '/current'],
    auth: ['GET', '/{uuid}/auth'],
    progress: ['POST', '/{uuid}/progress', WRITE],
  },
  collections: { ...READ, create, update, delete: remove, ...actions('trash', 'untrash') },
  links: { ...READ, create, delete: remove },
  groups: { ...READ, create },
  users: { ...READ, current: ['GET', '/current'] },
  keep_services: { accessible: ['GET', '/accessible'] },
  configs: { get: ['GET', ''] },
};

export function discoveryRoutes(app: App, { db }: Store): void {
  const schema = { hide: true };

  app.get('/discovery/v1/apis/arvados/v1/rest', { schema }, (request) => {
    const rootUrl = originOf(request).href;
    return {
      ...{
        kind: 'discovery#restDescription',
        discoveryVersion: 'v1',
        id: 'arvados:v1',
        name: 'arvados',
        version: 'v1',
      },
      ...{
        protocol: 'rest',
        rootUrl,
        servicePath: 'arvados/v1/',
        baseUrl: `${rootUrl}arvados/v1/`,
        batchPath: 'batch',
      },
      revision: REVISION,
      uuidPrefix: db.clusterId,
      defaultCollectionReplication: 1,
      blobSignatureTtl: SIGNATURE_LIFE_MS / 1000,
      dockerImageFormats: ['v2'],
      remoteHosts: {},
      maxRequestSize: request.routeOptions.bodyLimit,
      maxItemsPerResponse: MAX_PAGE_SIZE,
      parameters: { alt: { type: 'string', default: 'json', location: 'query' } },
      schemas: { Record: { id: 'Record', type: 'object', properties: {} } },
      resources: Object.fromEntries(
        Object.entries(RESOURCES).map(([name, methods]) => [name, describe(name, methods)]),
      ),
    };
  });

  app.get('/arvados/v1/config', { schema, config: { access: 'any token' } }, (request) => ({
    ClusterID: db.clusterId,
    StorageClasses: { default: { Default: true, Priority: 0 } },
    Containers: {},
    Collections: { DefaultReplication: 1, ForwardSlashNameSubstitution: '' },
    Services: {
      Controller: { ExternalURL: originOf(request).href },
      Workbench1: { ExternalURL: '' },
      Workbench2: { ExternalURL: '' },
    },
  }));

  app.get('/arvados/v1/keep_services/accessible', { schema }, (request) => {
    const { hostname, port } = originOf(request);
    const service = {
      uuid: systemUuid(db.clusterId, 'keepService'),
      service_host: hostname.replace(/^\[|\]$/g, ''),
      service_port: Number(port || 443),
    };
    return {
      kind: 'arvados#keepServiceList',
      items: [{ ...service, service_ssl_flag: true, service_type: 'proxy', read_only: false }],
      items_available: 1,
    };
  });
}

/** The origin that the caller used, which is the only address of this server known to be reachable from there. */
function originOf({ host }: FastifyRequest): URL {
  if (!/^[\w.:[\]-]+$/.test(host) || !URL.canParse(`https://${host}`)) throw invalid('the Host header is not a host');
  return new URL(`https://${host}`);
}

function describe(resource: string, methods: Record<string, Method>) {
  const base = resource === 'configs' ? 'config' : resource;
  const described = Object.entries(methods).map(([name, [httpMethod, path, parameters = {}]]) => {
    const query = Object.entries(parameters).map(([parameter, type]) => [
      parameter,
      { type, location: 'query', required: false },
    ]);
    const uuid = path.includes('{uuid}') ? [['uuid', { type: 'string', location: 'path', required: true }]] : [];
    const body = parameters === WRITE && {
      request: { required: true, properties: { [resource.slice(0, -1)]: { $ref: 'Record' } } },
    };
    return [
      name,
      {
        id: `arvados.${resource}.${name}`,
        path: base + path,
        httpMethod,
        parameters: Object.fromEntries([...uuid, ...query]),
        response: { $ref: 'Record' },
        ...body,
      },
    ];
  });
  return { methods: Object.fromEntries(described) };
}
