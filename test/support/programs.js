import { execa } from 'execa';

/** Makes an image that holds only these programs of the machine's, their libraries, and `files`. */
export async function importHostPrograms(host, name, programs, files = {}) {
  const libraries = (await execa('ldd', programs)).stdout.match(/\/\S+(?= \()/g) ?? [];
  const folder = `images/${name}`;
  host.write(
    Object.fromEntries(
      Object.entries({ 'etc/hostname': '', ...files }).map(([path, text]) => [`${folder}/${path}`, text]),
    ),
  );
  await execa('cp', ['--parents', '--dereference', ...new Set([...programs, ...libraries]), host.path(folder)]);
  await execa('tar', ['-c', '-C', host.path(folder), '.'], { buffer: false }).pipe('docker', ['import', '-', name], {
    env: host.env,
  });
}
