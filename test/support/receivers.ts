import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer, json } from 'node:stream/consumers';
import PostalMime from 'postal-mime';
import { SMTPServer } from 'smtp-server';

/** An HTTP server on loopback. It answers with the next of `statuses`, or else 200. 'hang' waits for `release`. */
export async function startWebhook(...statuses) {
  const calls = [];
  const hanging = [];
  const server = createServer(async (request, response) => {
    const status = statuses.shift() ?? 200;
    calls.push({ path: request.url, headers: request.headers, status, body: await json(request).catch(() => null) });
    if (status === 'hang') hanging.push(response);
    else response.writeHead(status, { location: '/elsewhere' }).end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const host = `127.0.0.1:${server.address().port}`;
  return {
    host,
    calls,
    url: `http://${host}/hooks/s3cret`,
    release: () => void hanging.splice(0).map((response) => response.end()),
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}

/** An SMTP server on loopback that wants a login. It refuses the next recipients with `codes`. */
export async function startMailServer(...codes) {
  const mails = [];
  const server = new SMTPServer({
    allowInsecureAuth: true,
    disabledCommands: ['STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 1,
    onAuth: ({ username, password }, _session, done) =>
      username === 'berth' && password === 'p@ss/word' ? done(null, { user: username }) : done(new Error('who?')),
    onRcptTo({ address }, _session, done) {
      const responseCode = codes.shift();
      done(responseCode && Object.assign(new Error(`no mail for ${address}`), { responseCode }));
    },
    async onData(stream, { envelope }, done) {
      mails.push({
        ...(await PostalMime.parse(await buffer(stream))),
        envelope: envelope.rcptTo.map((to) => to.address),
      });
      done();
    },
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `smtp://berth:p%40ss%2Fword@127.0.0.1:${server.server.address().port}`;
  return { url, mails, close: () => void server.close() };
}
