import { execa } from 'execa';
import { onTestFinished } from 'vitest';
import { requirePort } from '../../src/service/ports.js';

/** A Temporal that Berth did not start, with its Web UI under /temporal. */
export async function siteTemporal(ip = '127.0.0.1') {
  const [port, ui] = [await requirePort(ip, 0), await requirePort(ip, 0)];
  const flags = `--ip ${ip} --port ${port} --ui-port ${ui} --ui-public-path /temporal --log-level error`.split(' ');
  const server = execa(process.env.BERTH_TEMPORAL_BINARY, ['server', 'start-dev', ...flags], {
    reject: false,
    stdio: 'ignore',
  });
  onTestFinished(async () => void (server.kill('SIGKILL') && (await server)));
  return { address: `${ip}:${port}`, port, ui: `http://${ip}:${ui}`, uiPort: ui };
}
