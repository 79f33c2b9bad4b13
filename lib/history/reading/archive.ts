// Reads the events from an archive, and the entities' own tables from the app's database.
import type { DataSource, EntityManager, QueryResult } from 'typeorm';
import { isInTransaction } from '../../connection/state';
import type { Params } from '../../dialects/params';
import { misconfigured, RowkitError, show } from '../../errors';
import { Reader } from '../../rows/reader';
import type { Schema } from '../../schema/schema';
import { copyOf } from '../../support/collections';
import { Session } from '../../writes/core/session';
import type { EventTable } from '../events/event-table';
import { eventTablesOf, sessionOf } from '../tracking/histories';
import type { Tracker } from '../tracking/tracker';

export interface ArchiveOption {
  /** A DataSource that `archiveTo` fills. The events are then read from there, pruned ones included. */
  archive?: DataSource;
}

/** An archive, and its copy of each event table that it has. */
export class Archive {
  readonly session: Session;
  readonly tables: { own: EventTable; copy: EventTable }[];

  constructor(
    schema: Schema,
    readonly dataSource: DataSource,
  ) {
    const session = (dataSource as Partial<DataSource> | undefined)?.isInitialized ? Session.of(dataSource) : undefined;
    const copies = session ? eventTablesOf(session.schema) : [];
    this.tables = eventTablesOf(schema).flatMap((own) => {
      const copy = copies.find(({ metadata }) => metadata.target === own.metadata.target);
      return copy && own.publication ? { own, copy } : [];
    });
    if (!session || this.tables.length === 0 || dataSource === schema.dataSource) {
      const given = dataSource instanceof schema.dataSource.constructor ? 'This DataSource' : show(dataSource);
      throw misconfigured(
        {},
        `${given} cannot be the archive. Give another one, which is initialized and lists the event entity that has @ChangeFeed.`,
      );
    }
    if (session.schema.dialect.feed !== schema.dialect.feed)
      throw misconfigured(
        {},
        `The archive is on ${dataSource.options.type}. It must be the same kind of database as the app's.`,
      );
    this.session = session;
  }

  copyOf({ table }: EventTable): EventTable | undefined {
    return this.tables.find(({ own }) => own.table.sql === table.sql)?.copy;
  }

  /** A tracker whose history is the archive's. */
  trackerFor(tracker: Tracker): Tracker {
    return copyOf(tracker, { events: this.copyOf(tracker.events), backLink: [] });
  }
}

class ArchiveReader extends Reader {
  constructor(
    { schema, runner }: Reader,
    private readonly archive: Archive,
  ) {
    super(schema, runner);
  }

  override get readsArchive(): boolean {
    return true;
  }

  /** No statement of the library's reads both an event table and another. */
  override query(sql: string, params: Pick<Params, 'values'>): Promise<QueryResult> {
    const from = ({ table }: EventTable): string => ` FROM ${table.sql}`;
    const pair = this.archive.tables.find(({ own }) => sql.includes(from(own)));
    if (!pair) return super.query(sql, params);
    return this.archive.session.read((reader) =>
      reader.query(
        sql.replaceAll(from(pair.own), () => from(pair.copy)),
        params,
      ),
    );
  }

  override withManagerOf<T>(target: unknown, work: (manager: EntityManager) => Promise<T>): Promise<T> {
    const isArchived = this.archive.tables.some(({ own }) =>
      own.table.classes.some(({ metadata }) => metadata.target === target),
    );
    return isArchived ? this.archive.session.read(({ manager }) => work(manager)) : super.withManagerOf(target, work);
  }
}

/** The session of one call that reads from an archive. It first copies what the archive has yet to get. */
export class ArchiveSession extends Session {
  private updated: Promise<void> | undefined;

  constructor(
    /** The same without the archive. */
    readonly own: Session,
    readonly archive: Archive,
  ) {
    super(own.schema, own.manager);
  }

  override async read<T>(work: (reader: Reader) => Promise<T>): Promise<T> {
    await (this.updated ??= this.update());
    return this.own.read((reader) => work(this.readerBeside(reader)));
  }

  override onPrimary<T>(target: unknown, work: (manager: EntityManager) => Promise<T>): Promise<T> {
    return this.read((reader) => reader.withManagerOf(target, work));
  }

  /** Reads the entities' tables on the connection of `reader`. */
  readerBeside(reader: Reader): Reader {
    return new ArchiveReader(reader, this.archive);
  }

  private async update(): Promise<void> {
    // Copying takes connections and transactions of its own, which a caller inside a transaction could be in the way of.
    const mayCopy = !(await this.own.read(({ runner }) => Promise.resolve(isInTransaction(runner))));
    const { dataSource } = this.archive;
    for (const { own } of this.archive.tables) {
      if ((await own.publication?.archiveName(dataSource)) === undefined)
        throw misconfigured(
          { entity: own.metadata.name },
          'The archive has never been filled. Start feed.archiveTo() on it first.',
        );
      if (mayCopy) await own.publication?.updateArchive(dataSource);
    }
  }
}

export function withArchive(session: Session, { archive }: ArchiveOption): Session {
  return archive === undefined ? session : new ArchiveSession(session, new Archive(session.schema, archive));
}

/** The session of a call that reads all histories. */
export function readingSession(source: DataSource | EntityManager, options: ArchiveOption): Session {
  return withArchive(sessionOf(source), options);
}

export function refuseArchive(session: Session, call: string): void {
  if (session instanceof ArchiveSession)
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `${call}() cannot work from an archive. Call it on a history without the archive option.`,
    );
}
