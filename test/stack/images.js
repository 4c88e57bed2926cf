// The tests have no registry, so each image of the Compose file has a stand-in. It has the real image's user, paths
// and entry point, and borrows the machine's /usr for its libraries and PostgreSQL.
import { readdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { findProgram, root } from '../../scripts/lib/project.js';
import { contentsOf } from '../../scripts/lib/temporal-server.js';

const SKELETON = `
  mkdir -p etc opt/bin tmp run/postgresql var/lib/postgresql/data var/lib/berth home/ui-server/config
  for name in bin lib lib64; do ln -s usr/$name $name; done
  ln -s /berth/dist/cli/main.js opt/bin/berth
  ln -s ../run var/run
  printf '%s\\n' root:x:0:0::/:/bin/sh postgres:x:999:999::/:/bin/sh node:x:1000:1000::/:/bin/sh \\
    temporal:x:1000:1000::/:/bin/sh > etc/passwd
  chmod 755 . && chmod 1777 tmp && chmod 700 var/lib/postgresql/data var/lib/berth
  chown 999:999 run/postgresql var/lib/postgresql/data && chown 1000:1000 var/lib/berth`;

/** Each stand-in's Dockerfile instructions, and the machine's files that it holds, by their place in the container. */
function standIns() {
  const [server, tools, ui] = ['server', 'admin-tools', 'ui'].map((name) => contentsOf(`temporalio/${name}`));
  const alpine = { '/opt/bin/sh': findProgram('busybox'), '/opt/bin/nc': findProgram('nc.openbsd') };
  const postgres = Math.max(...readdirSync('/usr/lib/postgresql').map(Number));
  const lastStage = readFileSync(join(root, 'Dockerfile'), 'utf8')
    .split(/^FROM /m)
    .at(-1);
  return {
    busybox: { changes: [], files: {} },
    postgres: {
      changes: [
        'USER postgres',
        `ENV PGDATA=/var/lib/postgresql/data PATH=/usr/lib/postgresql/${postgres}/bin:/usr/bin`,
        'ENTRYPOINT ["/entrypoint.sh"]',
      ],
      files: { '/entrypoint.sh': join(root, 'test/stack/postgres-entrypoint.sh') },
    },
    'temporalio/admin-tools': {
      changes: ['USER temporal'],
      files: {
        ...alpine,
        '/opt/bin/temporal-sql-tool': `${tools}/temporal-sql-tool`,
        '/etc/temporal/schema': `${tools}/schema`,
      },
    },
    'temporalio/server': {
      changes: ['USER temporal', 'WORKDIR /etc/temporal', 'CMD ["sh", "/etc/temporal/entrypoint.sh"]'],
      files: {
        ...alpine,
        '/opt/bin/temporal-server': `${server}/temporal-server`,
        '/etc/temporal/entrypoint.sh': `${server}/entrypoint.sh`,
      },
    },
    'temporalio/ui': {
      changes: ['USER temporal', 'WORKDIR /home/ui-server', 'ENTRYPOINT ["./start-ui-server.sh"]'],
      files: {
        ...alpine,
        '/home/ui-server/ui-server': `${ui}/ui-server`,
        '/home/ui-server/start-ui-server.sh': `${ui}/start-ui-server.sh`,
      },
    },
    berth: {
      changes: lastStage.match(/^(USER|ENV|EXPOSE|CMD) .*/gm),
      files: {
        '/opt/bin/node': process.execPath,
        ...Object.fromEntries(['package.json', 'node_modules', 'dist'].map((name) => [`/berth/${name}`, root + name])),
      },
    },
  };
}

/** Makes the stand-ins in a daemon, under the names that these services give. Returns each one's `image` and `volumes`. */
export async function importStandIns(services, folder, env) {
  await execa('sh', ['-ec', `mkdir image; cd image; ${SKELETON}; tar -cf ../image.tar .`], { cwd: folder });
  const known = standIns();
  const overrides = {};
  for (const [name, { image = 'berth:stand-in' }] of Object.entries(services)) {
    const { changes, files } = known[image.split(':')[0]];
    const flags = ['ENV PATH=/opt/bin:/usr/bin', ...changes].flatMap((change) => ['--change', change]);
    await execa('docker', ['import', ...flags, join(folder, 'image.tar'), image], { env });
    const volumes = Object.entries({ '/usr': '/usr', ...files }).map(([to, from]) => `${realpathSync(from)}:${to}:ro`);
    overrides[name] = { image, volumes };
  }
  return overrides;
}
