import { call } from './api.js';
import { Problem } from './parts.js';
import { useAction } from './use-action.js';

/** An app is a user's own code, so its tab gets no handle on the dashboard's. */
export async function openApp(requestUuid: string, port: number): Promise<void> {
  const reply = await call(`berth/v1/jobs/${requestUuid}/app_links`, { method: 'POST', json: { port } });
  const { url }: { url: string } = await reply.json();
  window.open(url, '_blank', 'noopener,noreferrer');
}

export function OpenPort({ requestUuid }: { requestUuid: string }) {
  const { run, error, isBusy } = useAction();
  return (
    <>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          const port = Number(new FormData(event.currentTarget).get('port'));
          void run(() => openApp(requestUuid, port));
        }}
      >
        <input type="number" name="port" aria-label="Port" placeholder="6006" min={1} max={65_535} required />
        <button type="submit" aria-disabled={isBusy}>
          Open port
        </button>
      </form>
      <Problem message={error} />
    </>
  );
}
