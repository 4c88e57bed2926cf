import { clusterMetrics, type Metric } from '../../control/cluster/metrics.js';
import { Refusal } from '../../model/refusal.js';
import type { Store } from '../../store/store.js';
import type { App, Operations } from '../app.js';

export function monitoringRoutes(app: App, { db }: Store, operations: Operations): void {
  const tags = ['Monitoring'];
  const { version } = operations;

  app.get('/healthz', { schema: { tags, summary: 'Whether the API answers', security: [] } }, () => ({ version }));

  app.get(
    '/readyz',
    { schema: { tags, summary: 'Whether jobs can move, or else why not', security: [] } },
    async () => {
      const reason = await operations.whyNotReady();
      if (reason) throw new Refusal('unavailable', reason);
      return { ready: true };
    },
  );

  app.get(
    '/metrics',
    { config: { access: 'admin' }, schema: { tags, summary: 'Metrics, for Prometheus' } },
    async (_request, reply) => {
      const own = {
        name: 'process_resident_memory_bytes',
        help: "This control process's memory.",
        samples: [{ labels: {}, value: process.memoryUsage.rss() }],
      };
      reply.type('text/plain; version=0.0.4');
      return [...(await clusterMetrics(db)), own].map(exposition).join('');
    },
  );
}

function exposition({ name, help, samples }: Metric): string {
  const lines = samples.map(({ labels, value }) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}=${JSON.stringify(text)}`);
    return `${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}\n`;
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} gauge\n${lines.join('')}`;
}
