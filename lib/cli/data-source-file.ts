import { createRequire, register } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { DataSource } from 'typeorm';
import { CommandUtils } from 'typeorm/commands/CommandUtils.js';
import { RowkitError } from '../errors';

/** Teaches this process TypeScript, with the loader that the user's project has. */
function registerTypeScript(file: string): void {
  const load = createRequire(file);
  const find = (name: string): string | undefined => {
    try {
      return load.resolve(name);
    } catch {
      return undefined;
    }
  };
  if ('.ts' in (Reflect.get(load, 'extensions') as object)) return;
  const [tsNode, tsx] = [find('ts-node'), find('tsx/esm/api')];
  if (tsNode) {
    process.env.TS_NODE_TRANSPILE_ONLY ??= 'true';
    (load(tsNode) as { register(): void }).register();
    register(pathToFileURL(load.resolve('ts-node/esm.mjs')));
  } else if (tsx) {
    load('tsx/cjs');
    (load(tsx) as { register(): void }).register();
  } else if (!Reflect.get(process.features, 'typescript')) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      'A TypeScript data source needs ts-node or tsx in the project. Install one, or give the compiled file.',
    );
  }
}

/** Loads a file that exports a DataSource, by the rules of TypeORM's own command. */
export function loadDataSource(file: string): Promise<DataSource> {
  if (/\.[cm]?ts$/.test(file)) registerTypeScript(file);
  return CommandUtils.loadDataSource(file);
}
