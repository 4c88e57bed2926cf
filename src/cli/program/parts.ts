import { Option } from 'commander';

export const collect = (value: string, earlier: string[] = []) => [...earlier, value];

/** Loads a command's file only when it is run, so that `berth --help` starts as fast as Node does. */
export function lazily(file: string, name = file) {
  return async (...args: unknown[]) => {
    const commands = (await import(`../commands/${file}.js`)) as Record<string, (...args: unknown[]) => Promise<void>>;
    await commands[name]?.(...args);
  };
}

export const json = () => new Option('--json', "print the API's own records");
export const config = () => new Option('--config <file>', 'settings, in YAML (default: config.yaml in BERTH_HOME)');
