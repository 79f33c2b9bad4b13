import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { SimpleConsoleLogger, type DataSource } from 'typeorm';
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
import { FAILED, keepOutputApart, printError } from './terminal';
import { TrackedEntity } from '../history/reading/tracked-entity';
import { actorLabels, typedActors } from '../history/search/actors';
import { keySpellings, recordedKey, typedTransaction } from '../history/search/typed';
import { keyOf, parseKey } from '../history/tracking/row-key';
import type { Reader } from '../rows/reader';
import { typedTime, typedZone } from '../support/typed-time';
import { readRow } from '../history/tracking/row-ids';
import { readingSession } from '../history/reading/archive';

/** How long the work has to stop by itself after Ctrl-C. */
const STOP_MILLISECONDS = 2000;

/** The flags that every command takes. */
export interface CommonFlags {
  dataSource?: string;
  json?: boolean;
  actor?: string;
  actorEntity?: string;
  archive?: string;
  timeZone?: string;
}

export interface Target {
  name: string;
  table: Table;
  tracked: TrackedEntity;
  history: History;
}

/** The DataSource that a command works on, and its tracked entities. */
export class Workspace {
  private readonly trackers: Tracker[];
  /** The zone in which times are typed and printed. */
  readonly zone: string;

  constructor(
    readonly dataSource: DataSource,
    /** Fires on Ctrl-C. */
    readonly signal: AbortSignal,
    readonly flags: CommonFlags,
    readonly archive?: DataSource,
  ) {
    this.trackers = schemaOf(dataSource)?.tables.flatMap(trackersOf) ?? [];
    this.zone = typedZone('--time-zone', flags.timeZone ?? 'UTC');
  }

  read<T>(work: (reader: Reader) => Promise<T>): Promise<T> {
    return readingSession(this.dataSource, this).read(work);
  }

  time(flag: string, typed: string): Date {
    return typedTime(flag, typed, this.zone);
  }

  /** A typed key. Another spelling that the history has counts only if the table has no row with the key as it was typed. */
  key({ tracked: { tracker }, table }: Target, typed: string): Promise<string | object> {
    const isText = table.keys.length === 1 && table.keys[0]?.kind === 'text';
    return this.read(async (reader) => {
      if (!isText) return parseKey(table, typed.trim().replace(/^#/, ''));
      const known = await recordedKey(reader, tracker, keySpellings(typed));
      return known === undefined || known === typed || (await readRow(reader, table, keyOf(table, typed), 'none'))
        ? typed
        : known;
    });
  }

  transaction(typed: string): Promise<string> {
    return this.read((reader) => typedTransaction(reader, typed));
  }

  /** A recorded actor. A name is refused with the ids that it could mean, since an erasure must not guess. */
  actor(typed: string): Promise<{ actor: string; name: string }> {
    return this.read(async (reader) => {
      const actors = await typedActors(reader, typed);
      const labels = await actorLabels(
        reader,
        actors.map((actor) => ({ actor })),
      );
      const nameOf = (actor: string): string => (labels.has(actor) ? `${actor} (${labels.get(actor)})` : actor);
      const actor = actors.length === 0 ? typed : actors.find((each) => [typed, typed.trim()].includes(each));
      if (actor !== undefined) return { actor, name: nameOf(actor) };
      throw new RowkitError(
        'INVALID_ARGUMENT',
        {},
        `No event has the actor ${show(typed)}. Give the actor as it is recorded: ${actors.map(nameOf).join(', or ')}.`,
      );
    });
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
    return {
      name: metadata.name,
      table,
      tracked: new TrackedEntity(readingSession(this.dataSource, this), metadata.target),
      history: historyOf(this.dataSource, metadata.target, { archive: this.archive }),
    };
  }
}

/** `setOptions({ logging: false })` leaves the logger as it is (TypeORM 0.3.20 to 1.1). */
function silenced(dataSource: DataSource): DataSource {
  return Object.assign(dataSource, { logger: new SimpleConsoleLogger(false) }).setOptions({
    maxQueryExecutionTime: undefined,
  });
}

/** Opens the DataSource that a file exports, without changing its schema. */
async function open(file: string, flag: string): Promise<DataSource> {
  const path = resolve(file);
  if (!existsSync(path))
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `There is no file ${show(file)}. Give ${flag} the file that exports your DataSource.`,
    );
  const dataSource = await loadDataSource(path);
  if (!dataSource.isInitialized) {
    dataSource.setOptions({ synchronize: false, migrationsRun: false, dropSchema: false });
    await silenced(dataSource).initialize();
  }
  return silenced(dataSource);
}

/** Opens the DataSource, runs `work`, and closes it. */
export async function inWorkspace(
  file: string,
  command: string,
  flags: CommonFlags,
  work: (workspace: Workspace) => Promise<void>,
): Promise<void> {
  keepOutputApart();
  const dataSource = await open(file, '-d');
  const archive =
    flags.archive === undefined
      ? undefined
      : await open(flags.archive, '--archive').catch((error: unknown) =>
          dataSource.destroy().then(() => Promise.reject(error as Error)),
        );
  // A NestJS application adds the subscriber in a module, so its data source file has none.
  if (!optionsOf(dataSource)) dataSource.subscribers.push(new RowkitSubscriber());
  if (flags.actorEntity) dataSource.subscribers.push(new RowkitSubscriber({ actorEntity: flags.actorEntity }));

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
    const actor = flags.actor ?? process.env.USER ?? process.env.USERNAME ?? 'rowkit';
    await withEventContext({ actor, context: { command } }, () =>
      work(new Workspace(dataSource, interruption.signal, flags, archive)),
    );
  } finally {
    process.off('SIGINT', interrupt);
    await Promise.all([dataSource.destroy(), archive?.destroy()]);
  }
}
