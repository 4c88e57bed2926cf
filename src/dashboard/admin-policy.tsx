import { Fragment } from 'preact';
import type { PolicyInForce, PolicySettings } from '../model/sharing/policy-record.js';
import { spellLimit } from '../model/sharing/spell-limit.js';
import { Problem } from './parts.js';

export function PolicyWarnings({ policy: { problem, warnings } }: { policy: PolicyInForce }) {
  return (
    <>
      <Problem message={problem ? `The policy file was refused, so the last good one holds: ${problem}` : undefined} />
      {warnings.map((warning) => (
        <p key={warning} class="notice">
          In the policy, {warning}
        </p>
      ))}
    </>
  );
}

export function PolicyPage({ policy }: { policy: PolicyInForce }) {
  const { path, site, defaults, groups, users, exemptions } = policy;
  return (
    <>
      <p>
        {path && (
          <>
            To change it, edit <code>{path}</code> on the control host.{' '}
          </>
        )}
        A user's limits are the defaults, overridden by those of the user's first group, then by the user's own, and
        then by exemptions.
      </p>
      <div class="cards">
        <Layer title="Site" settings={site} />
        <Layer title="Defaults" settings={defaults} />
        {groups.map(({ name, members, limits }) => (
          <Layer
            key={name}
            title={`Group ${name}`}
            note={members.length > 0 ? `Members: ${members.join(', ')}` : ''}
            settings={limits}
          />
        ))}
        {users.map(({ name, limits }) => (
          <Layer key={name} title={`User ${name}`} settings={limits} />
        ))}
        {exemptions.map(({ user, until, reason, limits }, index) => (
          <Layer
            key={index}
            title={`Exemption for ${user}`}
            note={`${Date.parse(until) < Date.now() ? 'Ended' : 'Until'} ${new Date(until).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'short' })}${reason ? `: ${reason}` : ''}`}
            settings={limits}
          />
        ))}
      </div>
    </>
  );
}

function Layer({ title, note, settings }: { title: string; note?: string; settings: PolicySettings }) {
  const entries = Object.entries(settings);
  return (
    <section class="card">
      <h2>{title}</h2>
      {note && <p class="quiet">{note}</p>}
      {entries.length === 0 && <p class="quiet">It sets no limit.</p>}
      <dl>
        {entries.map(([name, value]) => (
          <Fragment key={name}>
            <dt>{name}</dt>
            <dd>{spellLimit(name, value)}</dd>
          </Fragment>
        ))}
      </dl>
    </section>
  );
}
