import { once } from 'node:events';
import { createServer } from 'node:http';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { temporaryFolder } from '../support/store.js';

const NODES = ['/dev/nvidiactl', '/dev/nvidia1'];

test.each([
  [[], NODES],
  [['--restart=no'], NODES],
  [['--restart', 'on-failure:3'], []],
  [['--restart=always'], []],
])('with %j a GPU container is given the device nodes %j', async (flags, nodes) => {
  const socket = `${temporaryFolder()}/berth.sock`;
  const answer = { booking: { uuid: 'booking', gpu_uuids: ['GPU-a'] }, device_nodes: NODES };
  const runner = createServer((_, response) => response.end(JSON.stringify(answer)));
  await once(runner.listen(socket), 'listening');
  onTestFinished(() => void runner.close());
  const words = [socket, 'docker', '1', 'run', ...flags, '--gpus', '1', 'image'];
  const { stdout } = await execa('node', ['dist/wrapper/main.js', ...words]);
  expect(stdout.match(/(?<=--device=)[\w/]+/g) ?? []).toEqual(nodes);
});
