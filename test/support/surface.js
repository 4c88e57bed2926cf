// Plain JavaScript, because the recorder of fixtures uses it too.
import { readFileSync } from 'node:fs';
import { pino } from 'pino';
import { z } from 'zod';
import { root } from '../../scripts/lib/project.js';

/** All that a program can rely on, one fact to a line. `load` imports a module by its path under `src` or `dist`. */
export async function publicSurface(load) {
  const parts = await Promise.all([commands, routes, sdk, configuration, workflows].map((part) => part(load)));
  return [...new Set(parts.flat())].sort();
}

async function commands(load) {
  const { createProgram } = await load('cli/program/index');
  const walk = (command, path) => [
    `command ${path}`,
    ...command.registeredArguments.map((_, index) => `command ${path}: argument ${index + 1}`),
    ...command.options.flatMap(({ short, long, required }) =>
      [short, long].filter(Boolean).map((flag) => `command ${path}: ${flag}${required ? ' VALUE' : ''}`),
    ),
    ...command.commands.flatMap((inner) => walk(inner, `${path} ${inner.name()}`)),
  ];
  return walk(createProgram(), 'berth');
}

async function routes(load) {
  const { createApi } = await load('api/server');
  const store = { db: { policy: { callsPerSecond: 1 } } };
  const app = createApi(store, pino({ level: 'silent' }), { version: '0', temporalUi: 'http://127.0.0.1:1' });
  const facts = [];
  app.addHook('onRoute', ({ method, url, schema = {} }) => {
    if (url.startsWith('/docs/')) return;
    for (const name of [method].flat().filter((one) => one !== 'HEAD')) {
      const fields = [
        ...fieldsOf(schema.querystring, 'input').map((field) => `query ${field}`),
        ...fieldsOf(schema.body, 'input').map((field) => `body ${field}`),
        ...fieldsOf(schema.response?.[200], 'output').map((field) => `reply ${field}`),
      ];
      facts.push(`route ${name} ${url}`, ...fields.map((field) => `route ${name} ${url}: ${field}`));
    }
  });
  await app.ready();
  await app.close();
  return facts;
}

/** Each field by its path, and each value of an enumeration. */
function fieldsOf(schema, io) {
  if (!schema) return [];
  const walk = (node, path) => [
    ...Object.entries(node.properties ?? {}).flatMap(([name, inner]) => [
      path + name,
      ...walk(inner, `${path}${name}.`),
    ]),
    ...(node.enum ?? ('const' in node ? [node.const] : [])).map((value) => `${path.slice(0, -1)} = ${value}`),
    ...[node.items, node.additionalProperties].flatMap((inner) =>
      inner instanceof Object ? walk(inner, `${path}*.`) : [],
    ),
    ...[node.anyOf, node.oneOf, node.allOf].flatMap((choices) => choices?.flatMap((inner) => walk(inner, path)) ?? []),
  ];
  return walk(z.toJSONSchema(schema, { io, unrepresentable: 'any' }), '');
}

async function sdk(load) {
  const { bin, exports } = JSON.parse(readFileSync(`${root}package.json`, 'utf8'));
  const client = new (await load('client/index')).Client({ url: 'http://127.0.0.1:1', token: 'none' });
  const membersOf = (object, name) =>
    Object.getOwnPropertyNames(Object.getPrototypeOf(object)).map((member) => `sdk ${name}.${member}`);
  const facts = [
    `package bin ${bin.berth}`,
    ...Object.keys(exports).map((name) => `package export ${name}`),
    ...membersOf(client, 'client'),
    ...Object.entries(client).flatMap(([name, part]) => membersOf(part, `client.${name}`)),
  ];
  for (const [entry, path] of Object.entries({ berth: 'client/index', 'berth/workflows': 'workflows/caller' })) {
    // Types leave no trace at run time, so they are read from the source.
    const lists = readFileSync(`${root}src/${path}.ts`, 'utf8').matchAll(
      /export (?:type )?\{([^}]*)\}|export interface (\w+)/g,
    );
    const written = [...lists].flatMap(([, list, one]) => one ?? list.match(/\w+(?=\s*(?:,|$))/g));
    facts.push(...[...written, ...Object.keys(await load(path))].map((name) => `export ${entry}: ${name}`));
  }
  return facts;
}

async function configuration(load) {
  const { SETTING_NAMES } = await load('model/site/settings');
  const { sharingSchema } = await load('model/sharing/limits');
  return [
    ...SETTING_NAMES.map((name) => `setting ${name}`),
    ...fieldsOf(sharingSchema, 'input').map((key) => `policy ${key}`),
  ];
}

/** Activities count too: a stored history names them, and so does a runner of an earlier release. */
async function workflows(load) {
  const definitions = await load('workflows/definitions');
  const activities = {
    control: (await load('activities/control/index')).controlActivities({}, {}),
    hub: (await load('activities/control/hub')).hubActivities({}),
    runner: (await load('activities/runner/index')).runnerActivities({}),
  };
  return [
    ...Object.keys(await load('workflows/index')).map((name) => `workflow ${name}`),
    ...Object.values(definitions).flatMap(({ type, name }) => (type ? `${type} ${name}` : [])),
    ...Object.values(definitions.SEARCH_ATTRIBUTES).map(({ name }) => `search attribute ${name}`),
    ...Object.entries(activities).flatMap(([role, all]) => Object.keys(all).map((name) => `activity ${role}: ${name}`)),
  ];
}
