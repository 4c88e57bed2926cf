import type { Store } from '../../control/context.js';
import { type News, reconcileLimits } from '../../control/sharing/enforcement.js';
import { sharingOf } from '../../control/sharing/policy.js';
import { asChatText } from '../../model/notifications/message.js';

const WEBHOOK_TIMEOUT_MS = 8000;

export function sharingActivities({ db }: Store) {
  return {
    reviewWatched: (uuid: string, news: News) => db.write((tx) => reconcileLimits(tx, uuid, news)),

    /**
     * Posts a warning to the policy's webhook. The URL often holds a secret, so it is read here and stays out of the
     * workflow's history.
     */
    async callWebhook({
      container,
      name,
      runner,
      user,
      message,
    }: Record<'container' | 'name' | 'runner' | 'user' | 'message', string>): Promise<void> {
      const { webhook } = await sharingOf(db);
      if (!webhook) return;
      const { ok, status, body } = await fetch(webhook, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({
          type: 'warning',
          container,
          name,
          runner,
          user,
          message,
          text: `${user}'s container ${asChatText(name)} on ${runner}: ${message}`,
        }),
        signal: AbortSignal.timeout(WEBHOOK_TIMEOUT_MS),
      }).catch(() => Promise.reject(new Error('the webhook cannot be reached')));
      await body?.cancel();
      if (!ok) throw new Error(`the webhook answered ${status}`);
    },
  };
}
