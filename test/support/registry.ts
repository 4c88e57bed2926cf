import { createServer, request as forward } from 'node:http';
import { execa } from 'execa';
import { expect, onTestFinished } from 'vitest';

/** A daemon speaks plain HTTP to a registry only if it is told to, or on loopback. */
export const PLAIN_HTTP = { 'insecure-registries': ['172.30.0.0/16'] };

/** A real registry on loopback, behind a proxy that asks for a password and can hold back layers. */
export async function startRegistry(control) {
  const storage = { filesystem: { rootdirectory: control.path('registry') } };
  const socketPath = control.path('registry.sock');
  control.write({
    'registry.json': JSON.stringify({
      version: '0.1',
      storage,
      http: { net: 'unix', addr: socketPath, relativeurls: true },
    }),
  });
  const server = execa('docker-registry', ['serve', control.path('registry.json')], {
    reject: false,
    stdio: 'ignore',
  });
  const door = { held: Promise.resolve(), holds: () => false };
  const front = createServer(async (request, response) => {
    if (request.headers.authorization !== `Basic ${btoa('lab:secret')}`)
      return response.writeHead(401, { 'www-authenticate': 'Basic realm="lab"' }).end();
    if (request.method === 'GET' && door.holds(request.url)) await door.held;
    const { method, url: path, headers } = request;
    const upstream = forward({ socketPath, method, path, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(upstream.on('error', () => response.writeHead(502).end()));
  });
  const address = control.address.replace(/\d+$/, '254');
  await new Promise((listening) => front.listen(0, address, listening));
  onTestFinished(() => {
    server.kill();
    front.close().closeAllConnections();
  });
  const host = `${address}:${front.address().port}`;
  await expect
    .poll(
      async () =>
        (await fetch(`http://${host}/v2/`, { headers: { authorization: `Basic ${btoa('lab:secret')}` } })).status,
    )
    .toBe(200);
  const logIn = (machine, password = 'secret') =>
    machine.write({ 'docker/config.json': JSON.stringify({ auths: { [host]: { auth: btoa(`lab:${password}`) } } }) });
  return Object.assign(door, { host, logIn });
}
