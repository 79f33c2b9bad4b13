import { In, type FindManyOptions, type FindOptionsWhere, type ObjectLiteral } from 'typeorm';
import { BATCH_BYTES } from '../../rows/read';
import type { Read, Reader } from '../../rows/reader';
import { stateOf, valueOf } from '../../schema/inflate';
import { chunks, setPath } from '../../support/collections';
import { Job, type JobOptions } from '../../support/job';
import { same } from '../../values/compare';
import { isKnown, type Values } from '../../values/encoded';
import { mapValues } from '../../values/packing';
import { EXTERNAL_STORE } from '../../writes/core/draft';
import type { RowEvent } from '../events/row-event';
import { Fold, isBy, type Moment } from './fold';
import { lostFiles, unkeptFiles, type PastRow } from './later-changes';
import { PastCondition } from './past-condition';
import { foldRows, valuesAt, wholeValues } from './replay';
import type { TrackedEntity } from './tracked-entity';
import { PastOrder } from './past-order';

export type EventWhere<E = ObjectLiteral> = FindOptionsWhere<E> | FindOptionsWhere<E>[];

/** The caller's condition, narrowed to one row. */
export function whereOfRow({ tracker }: TrackedEntity, rowId: string, where: EventWhere | undefined): EventWhere {
  const own = { entity: tracker.name, rowId };
  return Array.isArray(where) && where.length > 0
    ? where.map((each: ObjectLiteral) => ({ ...each, ...own }))
    : { ...where, ...own };
}

export async function findEvents(
  tracked: TrackedEntity,
  rowId: string,
  options: FindManyOptions<ObjectLiteral>,
): Promise<RowEvent[]> {
  const order = { ...options.order, id: (options.order?.id as 'ASC' | undefined) ?? 'ASC' };
  // The DISTINCT query that TypeORM (0.3.20 to 1.1) pages a join with needs every sorted column in the selection.
  const select = options.select && !Array.isArray(options.select) ? { id: true, ...options.select } : options.select;
  const where = whereOfRow(tracked, rowId, options.where);
  const { target } = tracked.tracker.events.metadata;
  const find = (own: FindManyOptions<ObjectLiteral>): Promise<RowEvent[]> =>
    tracked.session.onPrimary(target, (manager) =>
      manager.find(target, { ...options, select, where, order, ...own, cache: false }),
    ) as Promise<RowEvent[]>;
  const isByOwnColumns = Object.values(order).every((direction) => typeof direction === 'string');
  if (!tracked.table.dialect.traits.sortsWholeRows || !isByOwnColumns || Array.isArray(select)) return find({});
  // The order is found without the events' JSON.
  const sorted = await find({
    select: mapValues(order, () => true) as ObjectLiteral,
    relations: undefined,
    loadEagerRelations: false,
  });
  const ids = sorted.map(({ id }) => id);
  const events =
    ids.length > 0 ? await find({ where: { id: In(ids) }, order: undefined, skip: undefined, take: undefined }) : [];
  const byId = new Map(events.map((event) => [event.id, event]));
  return ids.flatMap((id) => byId.get(id) ?? []);
}

/** Folds only the events that `where` picks. Checkpoints stand for all events, so they are of no use here. */
async function filteredValues(
  tracked: TrackedEntity,
  reader: Reader,
  rowId: string,
  moment: Moment,
  where: EventWhere,
): Promise<Values | undefined> {
  const { tracker } = tracked;
  const options = {
    where: whereOfRow(tracked, rowId, where),
    select: { id: true },
    loadEagerRelations: false,
    cache: false,
  };
  const { target } = tracker.events.metadata;
  const picked = new Set(
    (await reader.withManagerOf(target, (manager) => manager.find(target, options))).map(({ id }): unknown => id),
  );
  const [fold, all] = [new Fold(tracker), new Fold(tracker)];
  let bornTracked = false;
  for await (const page of tracker.events.pages(reader, tracker.ofRow(rowId))) {
    for (const event of page.filter((each) => isBy(each, moment))) {
      all.add({ ...event, checkpoint: null });
      if (!picked.has(event.id)) continue;
      fold.add({ ...event, checkpoint: null });
      bornTracked = !all.isPartial;
    }
  }
  return bornTracked ? fold.values : wholeValues(reader, rowId, fold);
}

export function readValues(
  tracked: TrackedEntity,
  rowId: string,
  moment: Moment,
  where?: EventWhere,
): Promise<Values | undefined> {
  return tracked.session.read((reader) =>
    where ? filteredValues(tracked, reader, rowId, moment, where) : valuesAt(reader, tracked.tracker, rowId, moment),
  );
}

/** The row as a plain object. A file that has been replaced since, and was not kept, has its key and no bytes. */
export async function toState(
  tracked: TrackedEntity,
  read: Read,
  row: PastRow,
  moment: Moment,
): Promise<ObjectLiteral> {
  const { table } = tracked;
  const state = stateOf(table, row.values);
  const lost = unkeptFiles(table).length > 0 ? await read((reader) => lostFiles(reader, tracked, row, moment)) : [];
  for (const column of lost)
    setPath(state, column.steps, EXTERNAL_STORE.get(column)?.lost(row.values[column.path] as string));
  return state;
}

export async function readState(
  tracked: TrackedEntity,
  rowId: string,
  moment: Moment,
  where?: EventWhere,
): Promise<ObjectLiteral | undefined> {
  const values = tracked.visible(await readValues(tracked, rowId, moment, where));
  return values && toState(tracked, (work) => tracked.session.read(work), { rowId, values }, moment);
}

export interface Change<V = unknown> {
  from: V;
  to: V;
}

export async function diffRow(
  tracked: TrackedEntity,
  rowId: string,
  moments: readonly [Moment, Moment],
): Promise<Record<string, Change>> {
  const from = tracked.visible(await readValues(tracked, rowId, moments[0]));
  const to = tracked.visible(await readValues(tracked, rowId, moments[1]));
  const changes: Record<string, Change> = {};
  for (const column of tracked.table.columns) {
    const [old, now] = [from?.[column.path], to?.[column.path]].map((value) => (isKnown(value) ? value : undefined));
    if (same(old, now) || (column.metadata.isVirtual && column.metadata.isDiscriminator)) continue;
    changes[column.property] = {
      from: from && valueOf(tracked.table, column, from),
      to: to && valueOf(tracked.table, column, to),
    };
  }
  return changes;
}

/** The folds of as many of the rows as fit one batch. */
async function foldSome(
  reader: Reader,
  { tracker }: TrackedEntity,
  rowIds: readonly string[],
  moment: Moment,
): Promise<[string, Fold][]> {
  const folds: [string, Fold][] = [];
  let bytes = 0;
  for await (const entry of foldRows(reader, tracker, rowIds, moment)) {
    folds.push(entry);
    if ((bytes += entry[1].bytes) >= BATCH_BYTES) break;
  }
  return folds;
}

/** Those of the rows that existed at `moment`, in groups that are bounded in bytes. */
async function* pastRows(tracked: TrackedEntity, rowIds: readonly string[], moment: Moment): AsyncGenerator<PastRow[]> {
  const read: Read = (work) => tracked.session.read(work);
  for (const left = new Set(rowIds); left.size > 0;) {
    const rows: PastRow[] = [];
    for (const [rowId, fold] of await read((reader) => foldSome(reader, tracked, [...left], moment))) {
      left.delete(rowId);
      const values = tracked.visible(
        fold.isPartial ? await read((reader) => wholeValues(reader, rowId, fold)) : fold.values,
      );
      if (values) rows.push({ rowId, values, writtenLater: fold.writtenLater });
    }
    yield rows;
  }
}

async function* rowsMeeting(tracked: TrackedEntity, moment: Moment, where: unknown, job: Job): AsyncGenerator<PastRow> {
  const condition = where === undefined ? undefined : new PastCondition(tracked, where);
  await job.estimate(() => tracked.countRowIds());
  for await (const rowIds of tracked.rowIds(job.batchSize)) {
    for await (const rows of pastRows(tracked, rowIds, moment))
      yield* condition ? await tracked.session.read((reader) => condition.pick(reader, rows)) : rows;
    job.advance(rowIds.length);
  }
}

/** Reads the rows a second time, so that it need not hold them. */
async function* inOrder(
  tracked: TrackedEntity,
  moment: Moment,
  rows: AsyncIterable<PastRow>,
  order: PastOrder,
  job: Job,
): AsyncGenerator<PastRow> {
  for await (const { rowId, values } of rows) order.add(rowId, values);
  for (const rowIds of chunks(order.rowIds, job.batchSize)) {
    const found = new Map<string, PastRow>();
    for await (const group of pastRows(tracked, rowIds, moment)) for (const row of group) found.set(row.rowId, row);
    yield* rowIds.flatMap((rowId) => found.get(rowId) ?? []);
  }
}

export async function* allStates(
  tracked: TrackedEntity,
  moment: Moment,
  options: JobOptions & { where?: unknown; order?: unknown },
): AsyncGenerator<ObjectLiteral> {
  const job = new Job(options);
  const order = options.order === undefined ? undefined : new PastOrder(tracked, options.order);
  const rows = rowsMeeting(tracked, moment, options.where, job);
  for await (const row of order ? inOrder(tracked, moment, rows, order, job) : rows) {
    job.check();
    yield await toState(tracked, (work) => tracked.session.read(work), row, moment);
  }
}
