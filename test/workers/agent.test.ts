import { once } from 'node:events';
import { createServer } from 'node:https';
import { expect, onTestFinished, test } from 'vitest';
import { Http } from '../../src/client/http.js';
import { LONGEST_CONTACT_MS } from '../../src/model/runners/heartbeat.js';
import { newAuthority, newRunnerCredentials, newServerCredentials } from '../../src/workers/control/certificates.js';
import { agentFor } from '../../src/workers/runner/agent.js';

test("a remote runner shows its certificate, and its connection's idle limit outlasts the gap between contacts", async () => {
  const authority = await newAuthority();
  const own = await newServerCredentials(authority, '127.0.0.1', []);
  const server = createServer({ ...own, ca: authority.cert, requestCert: true }, ({ socket }, response) =>
    response.end(JSON.stringify([socket.getPeerCertificate().subject.CN, socket.remotePort])),
  );
  server.keepAliveTimeout = 72_000;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `https://127.0.0.1:${server.address().port}`;
  const connection = { url, ca: authority.cert, ...(await newRunnerCredentials(authority, 'the-runner')) };
  const agent = agentFor(connection);
  onTestFinished(() => {
    agent.destroy();
    server.close();
  });
  const idle = () => Object.values(agent.freeSockets).flat();
  const http = new Http(connection, agent);
  const first = await http.json('GET', '/');
  await expect.poll(idle).toHaveLength(1);
  expect(idle()[0].timeout).toBeGreaterThan(2 * LONGEST_CONTACT_MS);
  expect([first[0], await http.json('GET', '/')]).toEqual(['the-runner', first]);
});
