/** Other names for architectures: Node's, and those of the kernel and QEMU. */
const DOCKER_NAMES: Record<string, string> = {
  x64: 'amd64',
  x86_64: 'amd64',
  ia32: '386',
  i386: '386',
  aarch64: 'arm64',
  ppc64: 'ppc64le',
  loongarch64: 'loong64',
};

/** The 32-bit architecture that each 64-bit one also runs. */
const ALSO_RUNS: Record<string, string> = { amd64: '386', arm64: 'arm' };

const dockerName = (architecture: string) => DOCKER_NAMES[architecture] ?? architecture;

/** A platform such as `linux/arm64`. The variant is left out, since images state it unevenly. */
export function platformOf(os: string | null | undefined, architecture: string | null | undefined): string | undefined {
  return os && architecture ? `${os}/${dockerName(architecture)}` : undefined;
}

/** The platforms that a machine runs, its own first. `emulators` are the names in the kernel's binfmt_misc. */
export function platformsRunBy(architecture: string, emulators: readonly string[]): string[] {
  const own = dockerName(architecture);
  const emulated = emulators.map((name) => (name === 'rosetta' ? 'amd64' : /^qemu-(\w+)/.exec(name)?.[1]));
  return [...new Set([own, ALSO_RUNS[own], ...emulated].flatMap((name) => platformOf('linux', name) ?? []))];
}
