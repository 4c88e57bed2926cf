import { missingFirewalldRules } from '../host/network/firewalld.js';

export async function checkFirewall(port: number, isHub: boolean) {
  const missing = await missingFirewalldRules(port, isHub);
  if (!missing) return 'firewalld is not running';
  if (missing.length === 0) return 'firewalld lets the overlay network through';
  const commands = [...missing, 'firewall-cmd --reload'].join(' && ');
  return { warning: `firewalld would block the overlay network. If you use the overlay, run "${commands}".` };
}
