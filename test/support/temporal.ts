import { execa } from 'execa';
import { onTestFinished } from 'vitest';
import { requirePort } from '../../src/service/ports.js';

/** A Temporal dev server that keeps its state in memory. It may not be listening yet. */
export async function startTemporal(ip = '127.0.0.1', flags = ['--headless']) {
  const port = await requirePort(ip, 0);
  const args = [...`server start-dev --ip ${ip} --port ${port} --log-level error`.split(' '), ...flags];
  const server = execa(process.env.BERTH_TEMPORAL_BINARY, args, { reject: false, stdio: 'ignore' });
  return { address: `${ip}:${port}`, port, stop: async () => void (server.kill('SIGKILL') && (await server)) };
}

/** A Temporal that Berth did not start, with its Web UI under /temporal. */
export async function siteTemporal(ip = '127.0.0.1') {
  const ui = await requirePort(ip, 0);
  const { address, port, stop } = await startTemporal(ip, ['--ui-port', String(ui), '--ui-public-path', '/temporal']);
  onTestFinished(stop);
  return { address, port, ui: `http://${ip}:${ui}`, uiPort: ui };
}
