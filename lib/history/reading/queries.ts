import type { FindManyOptions, FindOptionsWhere, ObjectLiteral } from 'typeorm';
import type { Reader } from '../../rows/reader';
import { stateOf, valueOf } from '../../schema/inflate';
import { setPath } from '../../support/collections';
import { Job, type JobOptions } from '../../support/job';
import { isKnown, same, type Values } from '../../values/encoded';
import { EXTERNAL_STORE } from '../../writes/core/draft';
import type { RowEvent } from '../events/row-event';
import { Fold, isBy, type Moment } from './fold';
import { unkeptFiles, writtenAfter } from './later-changes';
import { foldRows, valuesAt, wholeValues } from './replay';
import type { Scope } from './tracked-entity';

export type EventWhere<E = ObjectLiteral> = FindOptionsWhere<E> | FindOptionsWhere<E>[];

/** The caller's condition, narrowed to one row. */
export function whereOfRow({ tracker }: Scope, rowId: string, where: EventWhere | undefined): EventWhere {
  const own = { entity: tracker.name, rowId };
  return Array.isArray(where) && where.length > 0
    ? where.map((each: ObjectLiteral) => ({ ...each, ...own }))
    : { ...where, ...own };
}

export function findEvents(scope: Scope, rowId: string, options: FindManyOptions<ObjectLiteral>): Promise<RowEvent[]> {
  const order = { ...options.order, id: (options.order?.id as 'ASC' | undefined) ?? 'ASC' };
  // TypeORM's paging needs every sorted column in the selection.
  const select = options.select && !Array.isArray(options.select) ? { id: true, ...options.select } : options.select;
  const where = whereOfRow(scope, rowId, options.where);
  return scope.session.manager.find(scope.tracker.events.metadata.target, {
    ...options,
    select,
    where,
    order,
  }) as Promise<RowEvent[]>;
}

/** Folds only the events that `where` picks. Checkpoints stand for all events, so they are of no use here. */
async function filteredValues(
  scope: Scope,
  reader: Reader,
  rowId: string,
  moment: Moment,
  where: EventWhere,
): Promise<Values | undefined> {
  const { tracker } = scope;
  const options = { where: whereOfRow(scope, rowId, where), select: { id: true }, loadEagerRelations: false };
  const picked = new Set(
    (await reader.manager.find(tracker.events.metadata.target, options)).map(({ id }): unknown => id),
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

function readValues(scope: Scope, rowId: string, moment: Moment, where?: EventWhere): Promise<Values | undefined> {
  return scope.session.read((reader) =>
    where ? filteredValues(scope, reader, rowId, moment, where) : valuesAt(reader, scope.tracker, rowId, moment),
  );
}

/** The row as a plain object. A file that has been replaced since, and was not kept, has its key and no bytes. */
async function toState(
  scope: Scope,
  rowId: string,
  moment: Moment,
  values: Values | undefined,
): Promise<ObjectLiteral | undefined> {
  const visible = scope.visible(values);
  if (!visible) return undefined;
  const state = stateOf(scope.table, visible);
  const files = unkeptFiles(scope.table).filter(({ path }) => typeof visible[path] === 'string');
  const lost =
    files.length > 0
      ? await scope.session.read((reader) => writtenAfter(reader, scope.tracker, rowId, moment, files))
      : [];
  for (const column of lost)
    setPath(state, column.steps, EXTERNAL_STORE.get(column)?.lost(visible[column.path] as string));
  return state;
}

export async function readState(
  scope: Scope,
  rowId: string,
  moment: Moment,
  where?: EventWhere,
): Promise<ObjectLiteral | undefined> {
  return toState(scope, rowId, moment, await readValues(scope, rowId, moment, where));
}

export interface Change<V = unknown> {
  from: V;
  to: V;
}

export async function diffRow(
  scope: Scope,
  rowId: string,
  moments: readonly [Moment, Moment],
): Promise<Record<string, Change>> {
  const from = scope.visible(await readValues(scope, rowId, moments[0]));
  const to = scope.visible(await readValues(scope, rowId, moments[1]));
  const changes: Record<string, Change> = {};
  for (const column of scope.table.columns) {
    const [old, now] = [from?.[column.path], to?.[column.path]].map((value) => (isKnown(value) ? value : undefined));
    if (same(old, now) || (column.metadata.isVirtual && column.metadata.isDiscriminator)) continue;
    changes[column.path] = {
      from: from && valueOf(scope.table, column, from),
      to: to && valueOf(scope.table, column, to),
    };
  }
  return changes;
}

export async function* allStates(scope: Scope, moment: Moment, options: JobOptions): AsyncGenerator<ObjectLiteral> {
  const job = new Job(options);
  await job.estimate(() => scope.countRowIds());
  for await (const rowIds of scope.rowIds(job.batchSize)) {
    const batch = await scope.session.read(async (reader) => {
      const folds = await foldRows(reader, scope.tracker, rowIds, moment);
      const found: (Values | undefined)[] = [];
      for (const rowId of rowIds) found.push(await wholeValues(reader, rowId, folds.get(rowId) as Fold));
      return found;
    });
    for (const [index, rowId] of rowIds.entries()) {
      job.check();
      const state = await toState(scope, rowId, moment, batch[index]);
      if (state) yield state;
    }
    job.advance(rowIds.length);
  }
}
