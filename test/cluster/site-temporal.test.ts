import { expect, test } from 'vitest';
import { on, unique, useCluster } from '../support/e2e.js';
import { siteTemporal } from '../support/temporal.js';

const cluster = useCluster(() => {});

test("containers on the overlay cannot reach a site's own Temporal, though they reach its machine", async () => {
  const [control, one] = await Promise.all(['control', 'one'].map((name) => cluster.addHost(name)));
  const address = control.address.replace(/\d+$/, '254');
  // Its parts reach each other on loopback. As root, the tests have a network of their own.
  const temporal = await siteTemporal('0.0.0.0');
  control.env.TEMPORAL_ADDRESS = `${address}:${temporal.port}`;
  await control.up('--overlay', '10.128.0.0/12/6/14');
  await cluster.join(one);

  const knock = `for port in ${temporal.uiPort} ${temporal.port}; do nc -w 2 ${address} $port -e true && echo open || echo shut; done`;
  for (const runner of ['control', 'one']) {
    const job = await control.client.run(unique(knock, on(runner, { runtime_constraints: { overlay: true } })));
    expect(await control.log(job.uuid), runner).toBe('open\nshut\n');
  }
});
