import { fileURLToPath } from 'node:url';
import { DockerEngine } from '../host/docker/engine.js';
import { shellWord } from '../model/requests/summary.js';
import type { Settings } from '../model/site/settings.js';
import { wrapperSocketOf } from '../workers/runner/wrapper-socket.js';

export const SHIM_MARK = "# Berth's Docker wrapper.";

/**
 * The shim is a shell script, so that other `docker` commands do not start Node. It ends in `exec`, so Docker keeps the
 * terminal and signals.
 */
export async function shimScript(docker: string, settings: Settings): Promise<string> {
  const socket = await wrapperSocketOf(settings);
  // With a socket of its own choosing, the runner may have another daemon than the one that this account uses.
  const isOwnDaemon = settings.wrapper_socket
    ? 'true'
    : `[ "\${berth_host#unix://}" -ef ${shellWord((await DockerEngine.find()).socket)} ]`;
  return `#!/bin/sh
${SHIM_MARK} Remove it with: berth wrapper uninstall
berth_docker=${shellWord(docker)}
berth_count=0 berth_skip= berth_verb= berth_config=\${DOCKER_CONFIG:-~/.docker}
for berth_word; do
  berth_count=$((berth_count + 1))
  if [ "$berth_skip" = --config ]; then berth_config=$berth_word; fi
  if [ "$berth_skip" ]; then berth_skip=; continue; fi
  case $berth_word in
    --config | -l | --log-level | --tlscacert | --tlscert | --tlskey) berth_skip=$berth_word ;;
    --config=*) berth_config=\${berth_word#*=} ;;
    -H* | --host* | -c* | --context*) break ;;
    -* | container) ;;
    run | create | start | restart) berth_verb=$berth_word; break ;;
    *) break ;;
  esac
done
[ "$berth_verb" ] || exec "$berth_docker" "$@"

# A container on another daemon is none of this runner's business.
berth_host=$DOCKER_HOST
if [ -z "$berth_host" ] && { [ "$DOCKER_CONTEXT" ] || grep -qsi currentContext "$berth_config/config.json"; }; then
  berth_host=$("$berth_docker" --config "$berth_config" context inspect --format '{{.Endpoints.docker.Host}}' 2>/dev/null)
fi
case \${berth_host:=unix:///var/run/docker.sock} in
  unix://*) ${isOwnDaemon} ;;
  *) false ;;
esac || exec "$berth_docker" "$@"

berth_new=$(shift $berth_count; ${shellWord(process.execPath)} ${shellWord(fileURLToPath(new URL('../wrapper/main.js', import.meta.url)))} ${shellWord(socket)} "$berth_docker" $$ $berth_verb "$@")
case $? in
  0) ;;
  125) exit 125 ;;
  *) case " $* " in *' --gpus'*) echo 'berth: the wrapper is broken, so it cannot give out GPUs' >&2; exit 125 ;; esac
     exec "$berth_docker" "$@" ;;
esac
while [ $berth_count -gt 0 ]; do
  berth_new="\\"\\\${$berth_count}\\" $berth_new"
  berth_count=$((berth_count - 1))
done
eval "exec \\"\\$berth_docker\\" $berth_new"
`;
}
