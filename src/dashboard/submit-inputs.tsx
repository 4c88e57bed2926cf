import { useId, useRef } from 'preact/hooks';
import { useApi, withQuery } from './api.js';
import type { Input } from './job-form.js';
import { Field } from './parts.js';

const NEW_INPUT: Input = { kind: 'collection', source: '', part: '', target: '' };

export function Inputs({ inputs, onChange }: { inputs: Input[]; onChange(inputs: Input[]): void }) {
  const add = useRef<HTMLButtonElement>(null);
  const addedAt = useRef<number | undefined>(undefined);
  return (
    <>
      {inputs.map((input, at) => (
        <InputRow
          key={at}
          input={input}
          number={at + 1}
          onShown={(select) => {
            if (addedAt.current !== at) return;
            addedAt.current = undefined;
            select.focus();
          }}
          onChange={(changes) => onChange(inputs.with(at, { ...input, ...changes }))}
          onRemove={() => {
            onChange(inputs.toSpliced(at, 1));
            add.current?.focus();
          }}
        />
      ))}
      <div class="actions">
        <button
          type="button"
          ref={add}
          onClick={() => {
            addedAt.current = inputs.length;
            onChange([...inputs, NEW_INPUT]);
          }}
        >
          Add an input
        </button>
      </div>
    </>
  );
}

interface RowProps {
  input: Input;
  number: number;
  onShown(select: HTMLSelectElement): void;
  onChange(changes: Partial<Input>): void;
  onRemove(): void;
}

function InputRow({ input, number, onShown, onChange, onRemove }: RowProps) {
  const listId = useId();
  const types = input.kind === 'output' ? 'request,batch' : 'collection';
  // The browser narrows the names as more is typed. A row that came from another job asks for none.
  const query = { types, prefix: [...input.source].slice(0, 3).join('') };
  const names = useApi<{ names: string[] }>(input.original ? null : withQuery('berth/v1/names', query)).data?.names;
  const text = (name: 'source' | 'part' | 'target', placeholder: string) => (
    <input
      value={input[name]}
      placeholder={placeholder}
      list={name === 'source' ? listId : undefined}
      autocapitalize="off"
      spellcheck={false}
      onInput={(event) => onChange({ [name]: event.currentTarget.value })}
    />
  );
  return (
    <fieldset class="input-row" aria-label={`Input ${number}`}>
      <Field label="From">
        <select
          ref={(select) => void (select && onShown(select))}
          value={input.kind}
          onChange={(event) => onChange({ kind: event.currentTarget.value as Input['kind'] })}
        >
          <option value="collection">a collection</option>
          <option value="output">a job's output</option>
        </select>
      </Field>
      <Field label="Name or id">{text('source', '')}</Field>
      <Field label="Part">{text('part', 'all of it')}</Field>
      <Field label="Mounted at">{text('target', '/data')}</Field>
      <button type="button" aria-label={`Remove input ${number}`} onClick={onRemove}>
        Remove
      </button>
      <datalist id={listId}>
        {names?.map((name) => (
          <option key={name} value={name} />
        ))}
      </datalist>
    </fieldset>
  );
}
