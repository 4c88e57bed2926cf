import type { ComponentChildren } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { Workspace } from '../model/requests/workspace.js';
import { call } from './api.js';
import { Problem } from './parts.js';
import { navigate } from './route.js';
import { useAction } from './use-action.js';
import { openApp } from './workspace-apps.js';
import { ResumeForm } from './workspace-forms.js';

const APP_NAMES: Record<string, string> = { jupyter: 'JupyterLab' };

interface Props {
  workspace: Workspace;
  /** Only the owner may open an app. */
  isOwn: boolean;
  reload(): void;
  children?: ComponentChildren;
}

export function WorkspaceActions({ workspace, isOwn, reload, children }: Props) {
  const { uuid, name, status, request_uuid, apps } = workspace;
  const { run, error, isBusy } = useAction(reload);
  const [isChanging, setChanging] = useState(false);
  const toggle = useRef<HTMLButtonElement>(null);
  const path = `berth/v1/workspaces/${uuid}`;
  const isStopped = status === 'stopped';

  function remove(): void {
    const isLive = status === 'running' || status === 'paused';
    if (!confirm(`${isLive ? `${name} is ${status}. Kill it and remove it` : `Remove ${name}`}, with all its files?`))
      return;
    void run(async () => {
      await call(`${path}?force=${isLive}`, { method: 'DELETE' });
      navigate('#/workspaces', { replace: true });
    });
  }
  function resumed(): void {
    setChanging(false);
    toggle.current?.focus();
    reload();
  }

  return (
    <>
      <div class="actions">
        {(status === 'running' && isOwn ? apps : []).map((app) => (
          <button
            key={app.port}
            type="button"
            class="primary"
            onClick={() => run(() => openApp(request_uuid, app.port))}
          >
            Open {APP_NAMES[app.name] ?? app.name}
          </button>
        ))}
        {children}
        {/* One button for both, so that it keeps the focus. */}
        <button
          type="button"
          ref={toggle}
          aria-disabled={isBusy || status === 'stopping'}
          onClick={() =>
            status !== 'stopping' && run(() => call(`${path}/${isStopped ? 'resume' : 'stop'}`, { method: 'POST' }))
          }
        >
          {isStopped || status === 'stopping' ? 'Resume' : 'Stop'}
        </button>
        {isStopped && (
          <button type="button" aria-expanded={isChanging} onClick={() => setChanging(!isChanging)}>
            Change resources
          </button>
        )}
        <button type="button" class="danger" onClick={remove}>
          Remove
        </button>
      </div>
      <Problem message={error} />
      {isStopped && isChanging && <ResumeForm workspace={workspace} onResumed={resumed} />}
    </>
  );
}
