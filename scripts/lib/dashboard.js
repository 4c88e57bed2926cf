// Bundles the dashboard into the three files that the API serves.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { root } from './project.js';

/**
 * xterm.js writes `<style>` elements and `style` attributes, which the page's content policy refuses. These changes
 * make it use the CSS object model, which the policy allows. See `src/dashboard/adopted-style.ts`.
 */
const XTERM_CHANGES = [
  [/\.createElement\("style"\)/g, '.createElement("adopted-style")'],
  [/(\w+)\.setAttribute\("style",/g, 'Reflect.set($1.style,"cssText",'],
];

function withoutInlineStyles(code) {
  return XTERM_CHANGES.reduce((changed, [pattern, replacement]) => {
    if (!changed.match(pattern)) throw new Error(`xterm.js no longer has ${pattern}`);
    return changed.replace(pattern, replacement);
  }, code);
}

const xterm = {
  name: 'xterm',
  setup({ onLoad }) {
    onLoad({ filter: /@xterm\/xterm\/lib\/xterm\.m?js$/ }, ({ path }) => ({
      contents: withoutInlineStyles(readFileSync(path, 'utf8')),
    }));
  },
};

export async function bundleDashboard(dist) {
  await build({
    entryPoints: ['app.tsx', 'index.html'].map((file) => join(root, 'src', 'dashboard', file)),
    outdir: join(dist, 'dashboard'),
    loader: { '.html': 'copy' },
    plugins: [xterm],
    bundle: true,
    minify: true,
  });
}
