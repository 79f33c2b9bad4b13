import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import { RowkitError, show } from '../../errors';
import { MAX_PARAMS } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { StoredRow } from '../../schema/table';
import { chunks, isObject, isPlainObject } from '../../support/collections';
import { isFindOperator } from '../../typeorm/internals';
import { freshCondition } from '../../typeorm/transformers';
import { isKnown, type Values } from '../../values/encoded';
import { mapValues } from '../../values/packing';
import { Assignment } from '../../writes/core/assignment';
import { trackersOf } from '../tracking/tracker';
import type { TrackedEntity } from './tracked-entity';

/** Under SQLite's limit of 500 terms in a compound SELECT. */
const ROWS = 200;

/** A `where` of TypeORM's, for past rows. The database tests it on their values, so it means what it means in `find`. */
export class PastCondition {
  private readonly columns = new Map<string, Column>();
  private readonly where: ObjectLiteral[];

  constructor(
    private readonly tracked: TrackedEntity,
    where: unknown,
  ) {
    const { discriminator } = tracked.table;
    if (discriminator) this.columns.set(discriminator.sql, discriminator);
    this.where = this.alternatives(where, '');
  }

  /** Those of `rows` that meet it. A value that history lacks counts as NULL. */
  async pick<R extends StoredRow>(reader: Reader, rows: readonly R[]): Promise<R[]> {
    const { table, tracker } = this.tracked;
    const columns = [...this.columns.values()];
    const picked: R[] = [];
    for (const part of chunks(rows, Math.min(ROWS, Math.floor(MAX_PARAMS / (columns.length + 1))))) {
      const params = new Params();
      // The first SELECT gives the columns their names, types and collations.
      const selects = [
        `SELECT ${['0 AS rowkit_place', ...columns.map(({ sql }) => sql)].join(', ')} FROM ${table.sql} WHERE 1 = 0`,
        ...part.map(
          ({ values }, place) =>
            `SELECT ${[place, ...columns.map((column) => this.valueSql(column, values, params))].join(', ')}`,
        ),
      ];
      const where = this.where.map((each) => mapValues(each, freshCondition));
      const builder = reader.manager
        .createQueryBuilder(tracker.metadata.target, 'past')
        .setFindOptions({ where, withDeleted: true, loadEagerRelations: false })
        .select('rowkit_place', 'place')
        .cache(false)
        .setParameters(params.values);
      Object.assign(builder.expressionMap.mainAlias ?? {}, { subQuery: `(${selects.join(' UNION ALL ')})` });
      const places = new Set((await builder.getRawMany<{ place: unknown }>()).map(({ place }) => Number(place)));
      picked.push(...part.filter((_row, place) => places.has(place)));
    }
    return picked;
  }

  private valueSql(column: Column, values: Values, params: Params): string {
    const value = values[column.path];
    const sql = Assignment.exact(column, isKnown(value) ? value : null).render(params);
    return column.dialect.values.asColumn(column.metadata, sql);
  }

  /** The condition as a list of alternatives, each by its columns' whole paths. `find` would join a relation's table as it is now. */
  private alternatives(where: unknown, prefix: string): ObjectLiteral[] {
    if (Array.isArray(where)) return where.flatMap((each) => this.alternatives(each, prefix));
    if (!isObject(where) || isFindOperator(where))
      throw new RowkitError(
        'INVALID_ARGUMENT',
        this.tracked.place,
        `where holds ${show(where)}. Give an object of properties, or an array of those.`,
      );
    return Object.entries(where).reduce<ObjectLiteral[]>(
      (earlier, [name, condition]) => {
        const own = this.alternativesFor(prefix + name, condition);
        return own.length === 0 ? earlier : earlier.flatMap((first) => own.map((second) => ({ ...first, ...second })));
      },
      [{}],
    );
  }

  private alternativesFor(path: string, condition: unknown): ObjectLiteral[] {
    const { tracker, table } = this.tracked;
    const { metadata } = tracker;
    const isKeyAt = ({ metadata: { relationMetadata, referencedColumn } }: Column): boolean =>
      `${relationMetadata?.propertyPath}.${referencedColumn?.propertyPath}` === path;
    const columns = tracker.resolve(path);
    const column = columns.find(({ property }) => property === path) ?? table.columns.find(isKeyAt);
    if (column) return [{ [this.noted(column)]: condition }];
    const relation = metadata.findRelationWithPropertyPath(path);
    if (columns.length === 0) throw tracker.unknown(path, 'The where of allAt()');
    if (relation && condition === true) return [];
    if (!relation || Array.isArray(condition) || isPlainObject(condition))
      return this.alternatives(condition, `${path}.`);
    // A whole entity stands for its key.
    const partOf = ({ metadata: own }: Column): unknown =>
      isObject(condition) && !isFindOperator(condition) ? own.referencedColumn?.getEntityValue(condition) : condition;
    return [Object.fromEntries(columns.map((each) => [this.noted(each), partOf(each)]))];
  }

  private noted(column: Column): string {
    if (!trackersOf(this.tracked.table).some(({ visibleColumns }) => visibleColumns.includes(column)))
      throw new RowkitError(
        'VALUE_NOT_RECORDED',
        column.place,
        'History does not hold this property, so where cannot test it. Leave it out.',
      );
    this.columns.set(column.sql, column);
    return column.property;
  }
}
