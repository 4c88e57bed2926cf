import type { TargetedEvent } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import prettyMs from 'pretty-ms';
import { parseGpusFlag } from '../model/gpus/gpu-flag.js';
import type { Job, PushedImage } from '../model/records/records.js';
import type { Workspace } from '../model/requests/workspace.js';
import { formatSize } from '../model/units.js';
import { call, useApi } from './api.js';
import { Field, Problem } from './parts.js';
import { navigate } from './route.js';
import { useAction } from './use-action.js';

const LABELS: Record<string, string> = {
  name: 'Name',
  container_image: 'Image',
  'runtime_constraints.vcpus': 'Cores',
  'runtime_constraints.ram': 'Memory',
  'runtime_constraints.gpu': 'GPUs',
  'runtime_constraints.gpu.device_count': 'GPUs',
  '--gpus': 'GPUs',
  'scheduling_parameters.max_run_time': 'Time limit',
};

/** The API's errors begin with its names for the fields. */
const withLabels = (error: string | undefined) =>
  error?.replace(/(^|; )([\w.-]+):/g, (all, before, field) => (LABELS[field] ? `${before}${LABELS[field]}:` : all));

const AS_TYPED = { autocapitalize: 'off', autocomplete: 'off', spellcheck: false } as const;

/** Sends the form's values as they were typed, for the API to judge. An empty field is left out. */
function useSubmit(send: (fields: object, typed: (name: string) => string | undefined) => Promise<void>) {
  const { run, error, isBusy } = useAction();
  function onSubmit(event: TargetedEvent<HTMLFormElement>): void {
    event.preventDefault();
    const data = new FormData(event.currentTarget);
    const typed = (name: string) => String(data.get(name) ?? '').trim() || undefined;
    void run(() => {
      const gpus = typed('gpus');
      const fields = {
        app: typed('app') ?? null,
        runtime_constraints: { vcpus: typed('cores'), ram: typed('memory'), gpu: gpus && parseGpusFlag(gpus).gpu },
        scheduling_parameters: { max_run_time: typed('time') },
      };
      return send(fields, typed);
    });
  }
  return { onSubmit, error: withLabels(error), isBusy };
}

type Placeholders = Partial<Record<'gpus' | 'cores' | 'memory' | 'time', string>>;

function Resources({ placeholders, hasJupyter }: { placeholders: Placeholders; hasJupyter: boolean }) {
  const input = (name: keyof Placeholders) => <input name={name} placeholder={placeholders[name]} {...AS_TYPED} />;
  return (
    <>
      <div class="fields">
        <Field label="GPUs" hint="Such as 1 or 1g.10gb">
          {input('gpus')}
        </Field>
        <Field label="Cores" hint="Such as 4">
          {input('cores')}
        </Field>
        <Field label="Memory" hint="Such as 16g">
          {input('memory')}
        </Field>
        <Field label="Time limit" hint="Such as 8h">
          {input('time')}
        </Field>
      </div>
      <label>
        <input type="checkbox" name="app" value="jupyter" defaultChecked={hasJupyter} /> Run JupyterLab{' '}
        <span class="quiet">(the image must have it)</span>
      </label>
    </>
  );
}

export function StartForm() {
  const images = useApi<{ items: PushedImage[] }>('berth/v1/images').data?.items ?? [];
  const form = useRef<HTMLFormElement>(null);
  useEffect(() => form.current?.querySelector('input')?.focus(), []);
  const { onSubmit, error, isBusy } = useSubmit(async (fields, typed) => {
    const json = { ...fields, name: typed('name'), container_image: typed('image') };
    const { uuid }: Workspace = await (await call('berth/v1/workspaces', { method: 'POST', json })).json();
    navigate(`#/workspaces/${uuid}`);
  });
  return (
    <form class="card form workspace-form" aria-label="New workspace" ref={form} onSubmit={onSubmit}>
      <div class="fields">
        <Field label="Name" hint="Such as dev">
          <input name="name" required {...AS_TYPED} />
        </Field>
        <Field label="Image" hint="From a registry, or one of your own">
          <input name="image" list="workspace-images" required {...AS_TYPED} />
        </Field>
      </div>
      <datalist id="workspace-images">
        {images.map(({ name }) => (
          <option key={name} value={name} />
        ))}
      </datalist>
      <Resources placeholders={{ gpus: '0', cores: 'default', memory: 'default' }} hasJupyter={false} />
      <Problem message={error} />
      <div class="actions">
        <button type="submit" class="primary" aria-disabled={isBusy}>
          Start
        </button>
      </div>
    </form>
  );
}

export function ResumeForm({ workspace, onResumed }: { workspace: Workspace; onResumed(): void }) {
  const before = useApi<Job>(`berth/v1/jobs/${workspace.request_uuid}`).data?.container;
  const { onSubmit, error, isBusy } = useSubmit(async (json) => {
    await call(`berth/v1/workspaces/${workspace.uuid}/resume`, { method: 'POST', json });
    onResumed();
  });
  const { vcpus, ram, gpu } = before?.runtime_constraints ?? {};
  const limit = before?.scheduling_parameters.max_run_time;
  const placeholders = {
    gpus: before ? (gpu?.profile ?? String(gpu?.device_count ?? 0)) : undefined,
    cores: vcpus?.toString(),
    memory: typeof ram === 'number' ? formatSize(ram) : undefined,
    time: limit ? prettyMs(limit * 1000) : undefined,
  };
  return (
    <form class="form workspace-form" aria-label="Other resources" onSubmit={onSubmit}>
      <span class="quiet">A field that you leave empty stays as it was.</span>
      <Resources placeholders={placeholders} hasJupyter={workspace.apps.length > 0} />
      <Problem message={error} />
      <div class="actions">
        <button type="submit" class="primary" aria-disabled={isBusy}>
          Resume with these
        </button>
      </div>
    </form>
  );
}
