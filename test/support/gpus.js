import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const NVIDIA_SMI = `#!/bin/sh
cd "$(dirname "$0")"
[ -e hung ] && exec sleep 60
case $1 in
  -L) cat list ;;
  -q) cat details ;;
  --query-gpu=*memory.used) cat use ;;
  --query-gpu=*) cat query ;;
  --query-compute-apps=gpu_uuid) cat busy ;;
  --query-compute-apps=*) ;;
  *) echo "| NVIDIA-SMI 550.54    Driver Version: 550.54    CUDA Version: $(cat cuda) |" ;;
esac
`;

/**
 * Refuses an image that needs a newer CUDA, in the words of NVIDIA's hook. With the file "injects" it also gives the
 * container an `nvidia-smi`.
 */
const HOOK = `#!/bin/sh
cd "$(dirname "$0")"
config=$(sed 's/.*"bundle":"\\([^"]*\\)".*/\\1/')/config.json
needs=$(grep -o 'NVIDIA_REQUIRE_CUDA=cuda>=[0-9.]*\\|NVIDIA_REQUIRE_CUDA=cuda.u003e=[0-9.]*' "$config" | sed 's/.*=//')
if [ -n "$needs" ] && ! printf '%s\\n' "$needs" "$(cat cuda)" | sort -CV; then
  echo "nvidia-container-cli: requirement error: unsatisfied condition: cuda>=$needs, please update your driver" >&2
  exit 1
fi
[ -e injects ] || exit 0
root=$(sed 's/.*"root":{"path":"\\([^"]*\\)".*/\\1/' "$config")
mkdir -p "$root/usr/bin" && cp injects "$root/usr/bin/nvidia-smi"
`;

/** Stands in for the hardware only: an `nvidia-smi`, and the hook that lets a real Docker daemon accept `--gpus`. */
export class StandInGpus {
  folder = mkdtempSync(join(tmpdir(), 'berth-gpus-'));

  constructor(cards, cuda = '12.4') {
    for (const [name, text] of Object.entries({
      'nvidia-smi': NVIDIA_SMI,
      'nvidia-container-runtime-hook': HOOK,
      cuda,
    }))
      writeFileSync(join(this.folder, name), text, { mode: 0o755 });
    chmodSync(this.folder, 0o755);
    this.show(cards);
  }

  /** Each card is `{ id, model, mib, use, usedMib, busy, minor, slices }`, where `slices` are profiles. */
  show(cards) {
    const { list, query, details } = nvidiaSmiOutput(cards);
    const busy = cards.map(({ id, busy }) => (busy ? `GPU-${id}\n` : '')).join('');
    const use = cards.map(({ id, use = '0 %', usedMib = 0 }) => `GPU-${id}, ${use}, ${usedMib} MiB\n`).join('');
    for (const [name, text] of Object.entries({ details, busy, list, query, use }))
      writeFileSync(join(this.folder, name), text);
  }

  /** From now on the hook puts this shell script in each container, as its `nvidia-smi`. */
  inject(script) {
    writeFileSync(join(this.folder, 'injects'), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }

  setHung(isHung) {
    if (isHung) writeFileSync(join(this.folder, 'hung'), '');
    else rmSync(join(this.folder, 'hung'));
  }

  /** For `TestCluster.addHost`. */
  get hostOptions() {
    return { env: { PATH: `${this.folder}:${process.env.PATH}` }, docker: { path: this.folder } };
  }

  dispose() {
    rmSync(this.folder, { recursive: true });
  }
}

export function nvidiaSmiOutput(cards) {
  const list = cards.flatMap(({ id, model, slices = [] }, index) => [
    `GPU ${index}: ${model} (UUID: GPU-${id})\n`,
    ...slices.map((profile, place) => `  MIG ${profile.padEnd(11)} Device  ${place}: (UUID: MIG-${id}${place})\n`),
  ]);
  const query = cards.map(
    ({ id, mib, use = '0 %', slices }) =>
      `GPU-${id}, ${mib} MiB, ${slices ? 'Enabled, [N/A]' : `[N/A], ${use}`}, 8.6\n`,
  );
  return { list: list.join(''), query: query.join(''), details: cards.map(detailsOf).join('') };
}

/** A card's part of `nvidia-smi -q`. `instances` holds `[GPU instance, compute instance, MiB]` for each slice. */
function detailsOf({ id, mib, minor, instances = [] }, index) {
  const field = (depth, name, value) => `${`${'    '.repeat(depth)}${name}`.padEnd(55)}: ${value}`;
  const slices = instances.flatMap(([instance, computeInstance, memory], place) => [
    '    MIG Device',
    field(2, 'Index', place),
    field(2, 'GPU Instance ID', instance),
    field(2, 'Compute Instance ID', computeInstance),
    '        Shared FB Memory Usage',
    field(3, 'Total', `${memory} MiB`),
    '        Shared BAR1 Memory',
    field(3, 'Total', '8191 MiB'),
  ]);
  return [
    `GPU 00000000:${index}A:00.0`,
    ...slices,
    field(1, 'GPU UUID', `GPU-${id}`),
    field(1, 'Minor Number', minor ?? index),
    '    FB Memory Usage',
    field(2, 'Total', `${mib} MiB`),
    '\n',
  ].join('\n');
}
