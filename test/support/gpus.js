import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const NVIDIA_SMI = `#!/bin/sh
cd "$(dirname "$0")"
[ -e hung ] && exec sleep 60
case $1 in
  -L) cat list ;;
  --query-gpu=*) cat query ;;
  --query-compute-apps=*) ;;
  *) echo '| NVIDIA-SMI 550.54    Driver Version: 550.54    CUDA Version: 12.4 |' ;;
esac
`;

/** Stands in for the hardware only: an `nvidia-smi`, and the hook that lets a real Docker daemon accept `--gpus`. */
export class StandInGpus {
  folder = mkdtempSync(join(tmpdir(), 'berth-gpus-'));

  constructor(cards) {
    for (const [name, text] of Object.entries({
      'nvidia-smi': NVIDIA_SMI,
      'nvidia-container-runtime-hook': '#!/bin/sh\n',
    }))
      writeFileSync(join(this.folder, name), text, { mode: 0o755 });
    chmodSync(this.folder, 0o755);
    this.show(cards);
  }

  /** Each card is `{ id, model, mib, use, slices }`, where `slices` are profiles. */
  show(cards) {
    const { list, query } = nvidiaSmiOutput(cards);
    writeFileSync(join(this.folder, 'list'), list);
    writeFileSync(join(this.folder, 'query'), query);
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
  return { list: list.join(''), query: query.join('') };
}
