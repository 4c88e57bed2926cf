import type { Policy } from '../site/policy.js';

/** A recipient is an e-mail address or a webhook's URL. */
export function channelOf(recipient: string): 'webhook' | 'e-mail' {
  return recipient.includes('://') ? 'webhook' : 'e-mail';
}

/** The recipient as its own user sees it again. A webhook's secret is in its path, query or password. */
export function shownRecipient(recipient: string): string {
  return channelOf(recipient) === 'webhook' ? `${new URL(recipient).origin}/…` : recipient;
}

/** Why the site cannot send to this recipient, if it cannot. The answer has no part of the recipient. */
export function whyUndeliverable(recipient: string, { sendsMail, webhookHosts }: Policy): string | undefined {
  if (channelOf(recipient) === 'e-mail')
    return sendsMail ? undefined : 'this site sends no e-mail; an admin can set smtp_url and smtp_from';
  if (webhookHosts.length === 0) return 'this site allows no webhooks; an admin can list their hosts in webhook_hosts';
  const { host, hostname, port, protocol } = new URL(recipient);
  const withPort = `${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`;
  if (webhookHosts.includes(host) || webhookHosts.includes(withPort)) return undefined;
  return "the webhook's host, with its port, is not one that an admin has listed in webhook_hosts";
}

/** A try at sending that failed. The message goes into histories and events, so it has no part of the recipient. */
export class SendError extends Error {
  constructor(
    message: string,
    /** Another try would fail in the same way. */
    readonly isPermanent: boolean,
  ) {
    super(message);
  }
}
