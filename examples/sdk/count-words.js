// Counts words with the SDK. After `berth up`: node examples/sdk/count-words.js [IMAGE]
import { fileURLToPath } from 'node:url';
import { Client } from 'berth';

const berth = new Client();
const books = await berth.put(fileURLToPath(new URL('../books', import.meta.url)));

const { uuid } = await berth.submit({
  name: 'count words',
  container_image: process.argv[2] ?? 'busybox',
  command: ['sh', '-c', 'wc -w /in/* | tee /out/words.txt'],
  mounts: {
    '/in': { kind: 'collection', portable_data_hash: books.portable_data_hash },
    '/out': { kind: 'tmp' },
  },
  output_path: '/out',
});
for await (const { stream, data } of berth.logs(uuid, { follow: true })) process[stream].write(data);

const job = await berth.wait(uuid, { signal: AbortSignal.timeout(60_000) });
console.log(`${job.outcome}${job.attempts[0]?.reused ? ', by reuse' : ''}`);
if (job.outcome !== 'succeeded') throw new Error(job.failure.message);
await berth.get(uuid, 'counts');
