import { existsSync } from 'node:fs';
import { BUS_DAEMON, SystemBus } from './system-bus.js';

const SYSTEMD = { destination: 'org.freedesktop.systemd1', path: '/org/freedesktop/systemd1' };
const UNIT_CHANGES = `type='signal',sender='${SYSTEMD.destination}',member='PropertiesChanged',arg0='${SYSTEMD.destination}.Unit'`;
/** The object of `docker-ID.scope`. */
const SCOPE_PATH = /\/unit\/docker_2d([0-9a-f]{64})_2escope\0/;
/** A scope has this state only if systemd has found processes in it to signal. */
const SIGNALLED = 'stop-sigterm\0';

/**
 * Hears when systemd stops a container's scope: for `systemctl stop` of the scope or a slice above it, for a change of
 * target, and for any kind of shutdown. Docker has no event for this, and systemd forgets a scope as soon as it is empty.
 */
export class ScopeStops {
  /** By the id of each watched container, whether systemd has stopped it. */
  readonly #stopped = new Map<string, boolean>();
  #bus: Promise<SystemBus | undefined> = Promise.resolve(undefined);

  /** Watches until the signal aborts. After the container's exit, the result tells whether systemd stopped it. */
  async watch(containerId: string, signal: AbortSignal): Promise<() => Promise<boolean>> {
    if (!existsSync('/run/systemd/system')) return async () => false;
    this.#stopped.set(containerId, false);
    signal.addEventListener('abort', () => this.#stopped.delete(containerId));
    this.#bus = this.#bus.then((bus) => (bus?.isOpen ? bus : this.subscribe().catch(() => undefined)));
    await this.#bus;
    return async () => {
      // The bus keeps the order of a sender's messages, so the answer comes after any signal about the stop.
      await (await this.#bus)?.call({ ...SYSTEMD, interface: 'org.freedesktop.DBus.Peer', member: 'Ping' });
      return this.#stopped.get(containerId) ?? false;
    };
  }

  private async subscribe(): Promise<SystemBus> {
    const bus = await SystemBus.connect((message) => {
      const text = message.toString('latin1');
      const id = SCOPE_PATH.exec(text)?.[1];
      if (id && this.#stopped.has(id) && text.includes(SIGNALLED)) this.#stopped.set(id, true);
    });
    await bus.call({ ...BUS_DAEMON, member: 'AddMatch', argument: UNIT_CHANGES });
    await bus.call({ ...SYSTEMD, interface: `${SYSTEMD.destination}.Manager`, member: 'Subscribe' });
    return bus;
  }
}
