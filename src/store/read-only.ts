import type { KyselyPlugin, PluginTransformQueryArgs, PluginTransformResultArgs } from 'kysely';

/** Refuses every statement but a select. */
export class ReadOnly implements KyselyPlugin {
  /** The caller of a statement may have caught its error. */
  hasRefused = false;

  transformQuery({ node }: PluginTransformQueryArgs) {
    if (node.kind === 'SelectQueryNode') return node;
    this.hasRefused = true;
    throw new Error('this work has to be done under the write lock');
  }

  async transformResult({ result }: PluginTransformResultArgs) {
    return result;
  }
}
