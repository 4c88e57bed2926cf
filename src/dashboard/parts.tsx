import { type ComponentChildren, cloneElement, type VNode } from 'preact';
import { useId } from 'preact/hooks';
import prettyMs from 'pretty-ms';
import type { ContainerRequest } from '../model/records/records.js';
import { shorten, summaryOf } from '../model/requests/summary.js';
import type { Loaded } from './api.js';

export const LIVE_MS = 2000;

export function Show<T>({ of, children }: { of: Loaded<T>; children: (data: T) => ComponentChildren }) {
  return (
    <>
      <Problem message={of.error} />
      {of.data === undefined ? !of.error && <p class="quiet">Loading…</p> : children(of.data)}
    </>
  );
}

export function Problem({ message }: { message: string | undefined }) {
  return message ? (
    <p class="problem" role="alert">
      {message}
    </p>
  ) : null;
}

export function Empty({ children, command }: { children: ComponentChildren; command?: string }) {
  return (
    <div class="empty">
      <p>{children}</p>
      {command && <code>{command}</code>}
    </div>
  );
}

export const Status = ({ of }: { of: string }) => (
  <span class="status" data-status={of}>
    {of}
  </span>
);

export function Table({ head, children }: { head: string[]; children: ComponentChildren }) {
  return (
    <table>
      <thead>
        <tr>
          {head.map((name) => (
            <th key={name} scope="col">
              {name}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  );
}

export const titleOf = (request: ContainerRequest, length = 70) => shorten(request.name ?? summaryOf(request), length);

export function lasted(from: string, to: string | null): string {
  return prettyMs(Math.max((to ? Date.parse(to) : Date.now()) - Date.parse(from), 0), {
    unitCount: 2,
    secondsDecimalDigits: 0,
  });
}

export const ago = (time: string) =>
  `${prettyMs(Math.max(Date.now() - Date.parse(time), 1000), { compact: true })} ago`;

const GOLDEN_ANGLE = 137.5;
const hues = new Map<string, number>();

/** Assigns colours in the order in which users appear, each as distinct from the others as possible. */
export function colourOf(user: string) {
  if (!hues.has(user)) hues.set(user, 255 + hues.size * GOLDEN_ANGLE);
  return { background: `oklch(0.53 0.13 ${hues.get(user)})` };
}

/** A labelled control. The hint is read out as the control's description and is no part of its name. */
export function Field({
  label,
  hint,
  children,
}: {
  label: string;
  hint?: ComponentChildren;
  children: VNode<{ id?: string; 'aria-describedby'?: string }>;
}) {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {cloneElement(children, { id, 'aria-describedby': hint ? `${id}-hint` : undefined })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}
