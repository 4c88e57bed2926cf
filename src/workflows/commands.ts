import { defineSignal, log, setHandler } from '@temporalio/workflow';
import type { Command } from '../model/replay-contract.js';
import { isPriority, MAX_PRIORITY } from '../model/requests/states.js';
import { Inbox } from './inbox.js';

/** An inbox that also queues a request's command signals. Cancelling the workflow cancels the request. */
export class CommandInbox extends Inbox {
  constructor(readonly commands: Command[]) {
    super(() => this.accept({ name: 'cancel' }));
    for (const name of ['cancel', 'kill', 'pause', 'resume'] as const) this.listen(name, () => ({ name }));
    this.listen('setPriority', (value) => {
      const priority = fieldOf(value, 'priority') ?? value;
      if (isPriority(priority)) return { name: 'setPriority', priority };
      const got = JSON.stringify(value)?.slice(0, 100);
      log.warn(`Ignored a setPriority signal: it takes a whole number from 0 to ${MAX_PRIORITY}`, { got });
      return undefined;
    });
  }

  private listen(name: Command['name'], read: (value: unknown) => Command | undefined): void {
    setHandler(defineSignal<unknown[]>(name), (...values) => {
      if (fieldOf(values.at(-1), 'recorded') === true) this.changed = true;
      else this.accept(read(values[0]));
    });
  }

  private accept(command: Command | undefined): void {
    if (!command) return;
    this.commands.push(command);
    this.changed = true;
  }
}

function fieldOf(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null ? Reflect.get(value, name) : undefined;
}
