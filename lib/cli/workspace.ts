import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { DataSource } from 'typeorm';
import { optionsOf } from '../connection/options';
import { RowkitError, show } from '../errors';
import { historyOf, type History } from '../history/history';
import { withEventContext } from '../history/tracking/context';
import { findTracker, sessionOf } from '../history/tracking/histories';
import { trackersOf, type Tracker } from '../history/tracking/tracker';
import { schemaOf } from '../schema/schema';
import type { Table } from '../schema/table';
import { RowkitSubscriber } from '../subscriber';
import { loadDataSource } from './data-source-file';
import { FAILED, printError } from './terminal';

/** How long the work has to stop by itself after Ctrl-C. */
const STOP_MILLISECONDS = 2000;

export interface Target {
  name: string;
  table: Table;
  history: History;
}

/** The DataSource that a command works on, and its tracked entities. */
export class Workspace {
  private readonly trackers: Tracker[];

  constructor(
    readonly dataSource: DataSource,
    /** Fires on Ctrl-C. */
    readonly signal: AbortSignal,
  ) {
    this.trackers = schemaOf(dataSource)?.tables.flatMap(trackersOf) ?? [];
  }

  /** The entity with this class or table name, in any letter case. */
  target(given: string): Target {
    return this.targetOf(findTracker(sessionOf(this.dataSource).schema, given));
  }

  /** The named entities, or all. A subclass whose parent covers it is left out of all. */
  targets(names: readonly string[]): Target[] {
    if (names.length > 0) return names.map((name) => this.target(name));
    const isCovered = (tracker: Tracker): boolean =>
      this.trackers.some(
        (other) => other.metadata.childEntityMetadatas.includes(tracker.metadata) && other.sharesHistory(tracker),
      );
    return this.trackers.filter((tracker) => !isCovered(tracker)).map((tracker) => this.targetOf(tracker));
  }

  private targetOf({ metadata, table }: Tracker): Target {
    return { name: metadata.name, table, history: historyOf(this.dataSource, metadata.target) };
  }
}

/** Opens the DataSource without changing its schema, runs `work`, and closes it. */
export async function inWorkspace(
  file: string,
  who: { actor: string; command: string },
  work: (workspace: Workspace) => Promise<void>,
): Promise<void> {
  const path = resolve(file);
  if (!existsSync(path))
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `There is no file ${show(file)}. Give -d the file that exports your DataSource.`,
    );
  const dataSource = await loadDataSource(path);
  if (!dataSource.isInitialized) {
    await dataSource
      .setOptions({ synchronize: false, migrationsRun: false, dropSchema: false, logging: false })
      .initialize();
  }
  // A NestJS application adds the subscriber in a module, so its data source file has none.
  if (!optionsOf(dataSource)) dataSource.subscribers.push(new RowkitSubscriber());

  const interruption = new AbortController();
  const interrupt = (): void => {
    const stopped = new Error('Stopped. What was committed before stays, and the command can be run again.');
    interruption.abort(stopped);
    // The work may be waiting for a lock. The database rolls back what a closed connection leaves open.
    setTimeout(() => {
      printError(stopped, process.argv.includes('--json'));
      process.exit(FAILED);
    }, STOP_MILLISECONDS).unref();
  };
  process.once('SIGINT', interrupt);
  try {
    await withEventContext({ actor: who.actor, context: { command: who.command } }, () =>
      work(new Workspace(dataSource, interruption.signal)),
    );
  } finally {
    process.off('SIGINT', interrupt);
    await dataSource.destroy();
  }
}
