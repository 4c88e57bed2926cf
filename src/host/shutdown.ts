import { existsSync } from 'node:fs';
import { execa } from 'execa';

const ANSWER_TIMEOUT_MS = 5000;

/** Whether systemd is taking the machine down. It then signals each container's scope itself, unseen by Docker. */
export async function isShuttingDown(): Promise<boolean> {
  if (!existsSync('/run/systemd/system')) return false;
  const { stdout } = await execa('systemctl', ['is-system-running'], { reject: false, timeout: ANSWER_TIMEOUT_MS });
  // A user other than root gets no answer once D-Bus has stopped. Logins are barred by then.
  return stdout ? stdout === 'stopping' : existsSync('/run/nologin');
}
