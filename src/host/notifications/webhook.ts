import { unescape as percentDecode } from 'node:querystring';
import { SendError } from '../../model/notifications/recipients.js';

const TIMEOUT_MS = 10_000;

/** Posts JSON. It follows no redirect, since that could lead to a host that the admin has not listed. */
export async function postWebhook(address: string, body: object): Promise<void> {
  const url = new URL(address);
  const headers = new Headers({ 'content-type': 'application/json' });
  if (url.username || url.password) {
    // `fetch` refuses a URL with credentials.
    const credentials = percentDecode(`${url.username}:${url.password}`);
    headers.set('authorization', `Basic ${Buffer.from(credentials).toString('base64')}`);
    [url.username, url.password] = ['', ''];
  }
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(url, {
    method: 'POST',
    headers,
    body: JSON.stringify(body),
    redirect: 'manual',
    signal,
  }).catch((error) => {
    if (signal.aborted) throw new SendError(`the webhook did not answer within ${TIMEOUT_MS / 1000} s`, false);
    // Only the code is kept, since the error's text may repeat the URL.
    const code = error?.cause?.code;
    throw new SendError(`the webhook cannot be reached${code ? ` (${code})` : ''}`, false);
  });
  await response.body?.cancel().catch(() => {});
  const { ok, status } = response;
  if (ok) return;
  const advice = status < 400 ? ', and Berth follows no redirect' : '';
  throw new SendError(`the webhook answered ${status}${advice}`, status < 500 && status !== 408 && status !== 429);
}
