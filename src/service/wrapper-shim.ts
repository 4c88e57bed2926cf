import { fileURLToPath } from 'node:url';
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
  return `#!/bin/sh
${SHIM_MARK} Remove it with: berth wrapper uninstall
berth_docker=${shellWord(docker)}
berth_count=0 berth_skip= berth_verb=
for berth_word; do
  berth_count=$((berth_count + 1))
  if [ "$berth_skip" ]; then berth_skip=; continue; fi
  case $berth_word in
    --config | -l | --log-level | --tlscacert | --tlscert | --tlskey) berth_skip=1 ;;
    -H* | --host* | -c* | --context*) break ;;
    -* | container) ;;
    run | create | start | restart) berth_verb=$berth_word; break ;;
    *) break ;;
  esac
done
case $DOCKER_HOST in '' | unix://*) ;; *) berth_verb= ;; esac
[ "$berth_verb" ] || exec "$berth_docker" "$@"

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
