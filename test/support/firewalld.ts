import { execa } from 'execa';
import { expect } from 'vitest';

const BUS = `<busconfig>
  <listen>unix:path=SOCKET</listen>
  <policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>
</busconfig>`;

/**
 * Starts a real firewalld and a system bus in a test host's namespaces, where they end with its Docker daemon. Returns
 * a function that runs a shell command with `firewall-cmd` for that host.
 */
export async function startFirewalld(host) {
  const unpacked = process.env.TEST_FIREWALLD;
  host.write({ 'bus.conf': BUS.replace('SOCKET', host.path('bus')) });
  host.env.DBUS_SYSTEM_BUS_ADDRESS = `unix:path=${host.path('bus')}`;
  host.env.PATH = `${unpacked}/usr/bin:${host.env.PATH}`;
  const start = `cp -r "$0/etc/firewalld" "$1/firewalld"
    dbus-daemon --config-file "$1/bus.conf" --fork
    mkdir /run/dbus && ln -s "$1/bus" /run/dbus/system_bus_socket
    "$0/usr/sbin/firewalld" --nofork --nopid --log-target console \\
      --system-config "$1/firewalld" --default-config "$0/usr/lib/firewalld" >"$1/firewalld.log" 2>&1 &`;
  const inHost = (script, ...args) =>
    execa('nsenter', ['--target', host.daemon.init, '--net', '--mount', '--pid', 'sh', '-ec', script, ...args], {
      env: host.env,
    });
  await inHost(start, unpacked, host.folder);
  await expect.poll(async () => (await inHost('firewall-cmd --state')).stdout, { interval: 500 }).toBe('running');
  // Docker looks for firewalld only when it starts.
  await inHost('kill $(cat /run/docker.pid)');
  await expect
    .poll(async () => (await inHost('firewall-cmd --get-active-zones')).stdout, { interval: 500 })
    .toContain('docker0');
  await expect.poll(() => host.docker('ps', '-q')).toBe('');
  return inHost;
}
