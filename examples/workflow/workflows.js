import { ApplicationFailure } from '@temporalio/workflow';
import { runRequest } from 'berth/workflows';

/** Two containers in a row, each a child workflow. The second reads the output of the first. */
export async function sumUpTo(last, image) {
  async function step(name, script, inputs = {}) {
    const result = await runRequest({
      name,
      container_image: image,
      command: ['sh', '-c', script],
      environment: { LAST: String(last) },
      mounts: { ...inputs, '/out': { kind: 'tmp' } },
      output_path: '/out',
    });
    if (result.outcome !== 'succeeded') throw ApplicationFailure.nonRetryable(`${name}: ${result.failure.message}`);
    return result.output;
  }

  const numbers = await step('list', 'seq "$LAST" > /out/numbers');
  return step('add', "awk '{ sum += $1 } END { print sum }' /in/numbers > /out/sum", {
    '/in': { kind: 'collection', portable_data_hash: numbers },
  });
}
