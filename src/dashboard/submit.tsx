import './submit.css';
import type { ComponentChildren } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { ContainerRequest } from '../model/records/records.js';
import type { ReuseCheck, Template } from '../model/records/resubmission.js';
import { call, useApi, withQuery } from './api.js';
import { argumentsOf } from './command-text.js';
import { EMPTY_FORM, fieldOf, formOf, type JobForm, requestOf } from './job-form.js';
import { Field, Problem, Show } from './parts.js';
import { navigate } from './route.js';
import { Inputs } from './submit-inputs.js';

const TYPING_PAUSE_MS = 400;

export function SubmitPage({ from }: { from: string | null }) {
  const id = from && encodeURIComponent(from);
  const template = useApi<Template>(id ? `berth/v1/jobs/${id}/template` : null);
  if (!id)
    return (
      <>
        <h1>New job</h1>
        <SubmitForm initial={EMPTY_FORM} />
      </>
    );
  return (
    <>
      <h1>Run again</h1>
      <Show of={template}>
        {({ request, notices }) => (
          <>
            <p>
              This is a copy of <a href={`#/job/${id}`}>{request.name || 'the original job'}</a>. Change what you like.
            </p>
            {notices.map((notice) => (
              <p key={notice} class="notice">
                {notice}
              </p>
            ))}
            <SubmitForm initial={formOf(request)} />
          </>
        )}
      </Show>
    </>
  );
}

const findCollection = async (id: string): Promise<string> =>
  (await (await call(withQuery('berth/v1/lookup', { id, types: 'collection' }))).json()).uuid;

type TextField = { [Name in keyof JobForm]: JobForm[Name] extends string ? Name : never }[keyof JobForm];

function SubmitForm({ initial }: { initial: JobForm }) {
  const [form, setForm] = useState<JobForm>(() => ({ ...initial, ...history.state?.form }));
  const change = (changes: Partial<JobForm>) => setForm((old) => ({ ...old, ...changes }));
  const { submit, isSending, error } = useSubmit(form);
  const reuse = useReuseCheck(form);
  useDraft(form, initial);

  const element = useRef<HTMLFormElement>(null);
  const faulty = error && fieldOf(error.message);
  useEffect(() => {
    if (error)
      element.current?.querySelector<HTMLElement>('[aria-invalid="true"], .input-rows:has(.problem) input')?.focus();
  }, [error]);
  const problemAt = (...names: (keyof JobForm)[]) =>
    faulty && names.includes(faulty) && <Problem message={error.message} />;

  function text(
    name: TextField,
    label: string,
    options: { placeholder?: string; hint?: ComponentChildren; rows?: number },
  ) {
    const { placeholder, hint, rows } = options;
    const props = {
      value: form[name],
      placeholder,
      required: name === 'image',
      autocapitalize: 'off' as const,
      spellcheck: false,
      'aria-invalid': faulty === name,
      onInput: (event: { currentTarget: { value: string } }) => change({ [name]: event.currentTarget.value }),
    };
    return (
      <Field label={label} hint={hint}>
        {rows ? (
          <textarea {...props} rows={Math.min(Math.max(rows, form[name].split('\n').length), 16)} />
        ) : (
          <input {...props} />
        )}
      </Field>
    );
  }
  const checkbox = (name: 'network' | 'reuse', label: string) => (
    <label>
      <input
        type="checkbox"
        checked={form[name]}
        onChange={(event) => change({ [name]: event.currentTarget.checked })}
      />{' '}
      {label}
    </label>
  );

  const isScript = argumentsOf(form.command)[2] === form.command;
  return (
    <form ref={element} class="form submit" onSubmit={submit}>
      <div class="fields">
        {text('image', 'Image', { placeholder: 'python:3.12' })}
        {text('name', 'Name', { placeholder: 'optional' })}
      </div>
      {problemAt('image', 'name')}
      {text('command', 'Command', {
        rows: 2,
        placeholder: 'python train.py --epochs 10',
        hint: isScript ? 'This needs a shell, so it runs with sh -c.' : "Leave it empty for the image's own command.",
      })}
      {problemAt('command')}
      {text('environment', 'Environment', { rows: 2, hint: 'One NAME=value on each line.' })}
      {problemAt('environment')}
      <div class="fields">
        {text('cores', 'Cores', { placeholder: 'default' })}
        {text('memory', 'Memory', { placeholder: 'such as 16g' })}
        {text('gpus', 'GPUs', { placeholder: form.gpuModel || /"gpu"/.test(form.other) ? 'as needed' : 'none' })}
        {text('gpuModel', 'GPU model', { placeholder: 'any' })}
        {text('timeLimit', 'Time limit', { placeholder: 'such as 2h' })}
      </div>
      {problemAt('cores', 'memory', 'gpus', 'gpuModel', 'timeLimit')}
      <fieldset class="input-rows">
        <legend>Inputs</legend>
        <Inputs inputs={form.inputs} onChange={(inputs) => change({ inputs })} />
        {problemAt('inputs')}
      </fieldset>
      {text('output', 'Output folder', { placeholder: '/out', hint: 'What the job writes here is kept.' })}
      {problemAt('output')}
      {checkbox('network', 'Give it a network')}
      {checkbox('reuse', 'Reuse the result of an identical job')}
      <details open={initial.other !== '' || faulty === 'other' || undefined}>
        <summary>Other settings</summary>
        {text('other', 'Fields of the request, as JSON', { rows: 3, placeholder: '{"priority": 600}' })}
      </details>
      {problemAt('other')}
      <div role="status">{reuse?.reuse === 'yes' && <ReuseNotice check={reuse} />}</div>
      {!faulty && <Problem message={error?.message} />}
      <div class="actions">
        {/* Not `disabled`, which would take the focus away. */}
        <button type="submit" class="primary" aria-disabled={isSending}>
          Submit
        </button>
      </div>
    </form>
  );
}

function ReuseNotice({ check: { state, request_uuid, assumes_image } }: { check: ReuseCheck }) {
  const job = request_uuid ? <a href={`#/job/${request_uuid}`}>an identical job</a> : 'an identical job';
  return (
    <p class="notice">
      {assumes_image ? 'Unless its image has changed, nothing' : 'Nothing'} new would run:{' '}
      {state === 'Complete' ? <>the result of {job} would be reused.</> : <>it would join {job} that has not ended.</>}{' '}
      To run it anew, change it or turn off reuse.
    </p>
  );
}

function useSubmit(form: JobForm) {
  const [state, setState] = useState<{ isSending: boolean; error?: Error }>({ isSending: false });
  // A second click can come before the next render.
  const isBusy = useRef(false);
  const last = useRef<{ body: string; key: string } | undefined>(undefined);

  async function submit(event: Event): Promise<void> {
    event.preventDefault();
    if (isBusy.current) return;
    isBusy.current = true;
    setState({ isSending: true });
    const address = location.hash;
    try {
      const json = await requestOf(form, findCollection);
      const body = JSON.stringify(json);
      // If the answer is lost and the user tries again, the same key keeps Berth from making a second job.
      if (last.current?.body !== body)
        last.current = { body, key: crypto.getRandomValues(new Uint32Array(4)).join('-') };
      const headers = { 'idempotency-key': last.current.key };
      const response = await call('arvados/v1/container_requests', { method: 'POST', json, headers });
      const { uuid }: ContainerRequest = await response.json();
      if (location.hash === address) navigate(`#/job/${uuid}`);
    } catch (error) {
      isBusy.current = false;
      setState({ isSending: false, error: error as Error });
    }
  }
  return { ...state, submit };
}

/** Asks at each pause in the typing. A form that is not valid yet gets no answer, and its error waits for the submit. */
function useReuseCheck(form: JobForm): ReuseCheck | undefined {
  const [checked, setChecked] = useState<ReuseCheck>();
  useEffect(() => {
    if (!form.reuse || !form.image.trim()) return setChecked(undefined);
    const stop = new AbortController();
    const check = async (): Promise<ReuseCheck> => {
      const json = await requestOf(form, findCollection);
      return (await call('berth/v1/reuse_check', { method: 'POST', json, signal: stop.signal })).json();
    };
    const timer = setTimeout(async () => {
      const answer = await check().catch(() => undefined);
      if (!stop.signal.aborted) setChecked(answer);
    }, TYPING_PAUSE_MS);
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [form]);
  return checked;
}

/** Keeps the form in the tab's history entry, so that it outlasts a reload, a look at another page or a new login. */
function useDraft(form: JobForm, initial: JobForm): void {
  const address = useRef(location.hash);
  useEffect(() => {
    if (location.hash !== address.current) return;
    // Browsers write their history to disk.
    const other = form.other.includes('secret_mounts') ? initial.other : form.other;
    try {
      history.replaceState({ form: { ...form, other } }, '');
    } catch {
      // Safari allows only 100 changes in 10 seconds. The next one catches up.
    }
  }, [form]);
}
