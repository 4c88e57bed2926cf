import { connect } from 'node:net';
import { type Call, Http } from '../client/http.js';

const SILENCE_LIMIT_MS = 120_000;

/**
 * Loading and first using `node:http` takes half as long as Node's own start. So a call that may be repeated is first
 * made in HTTP/1.0, whose reply is simply all that comes until the connection ends. After anything but a success, the
 * SDK's transport makes the call again, and deals with the outcome.
 */
export class QuickHttp extends Http {
  override async json<Reply>(...[method, path, call = {}]: Parameters<Http['json']>): Promise<Reply> {
    const url = this.urlOf(path, call.query);
    if (url.protocol !== 'http:' || !call.retryTimeoutMs) return super.json(method, path, call);
    try {
      return await this.exchange(method, url, call);
    } catch {
      return super.json(method, path, call);
    }
  }

  private async exchange<Reply>(method: string, url: URL, call: Call): Promise<Reply> {
    const body = call.json === undefined ? '' : JSON.stringify(call.json);
    const headers = {
      host: url.host,
      authorization: `Bearer ${this.connection.token}`,
      'content-length': Buffer.byteLength(body),
      ...(body && { 'content-type': 'application/json' }),
      ...call.headers,
    };
    const head = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    const reply = await new Promise<string>((resolve, reject) => {
      const chunks: Buffer[] = [];
      const socket = connect(Number(url.port || 80), url.hostname.replace(/^\[|\]$/g, ''))
        .on('data', (chunk: Buffer) => chunks.push(chunk))
        .on('error', reject)
        .on('end', () => resolve(Buffer.concat(chunks).toString()))
        .setTimeout(SILENCE_LIMIT_MS, () => socket.destroy(new Error('it has gone silent')));
      socket.write(`${method} ${url.pathname}${url.search} HTTP/1.0\r\n${head.join('')}\r\n${body}`);
    });
    if (!/^HTTP\/1\.\d 200 /.test(reply)) throw new Error('the call did not succeed');
    this.hasAnswered = true;
    return JSON.parse(reply.slice(reply.indexOf('\r\n\r\n')));
  }
}
