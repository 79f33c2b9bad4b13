import { Equal, type FindOptionsWhere, type ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import { RowkitError, show } from '../../errors';
import { MAX_PARAMS } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { Image } from '../../schema/table';
import { chunks, getPath, isObject, isPlainObject } from '../../support/collections';
import { isFindOperator } from '../../typeorm/internals';
import { isKnown, type Values } from '../../values/encoded';
import { mapValues } from '../../values/packing';
import { Assignment } from '../../writes/core/assignment';
import { trackersOf } from '../tracking/tracker';
import type { TrackedEntity } from './tracked-entity';

/** Under SQLite's limit of 500 terms in a compound SELECT. */
const ROWS = 200;

/** A `where` of TypeORM's, for past rows. The database tests it on their values, so it means what it means in `find`. */
export class PastCondition {
  private readonly columns: Column[];

  constructor(
    private readonly tracked: TrackedEntity,
    private readonly where: unknown,
  ) {
    const named = [where].flat().flatMap((each) => this.columnsIn(each, ''));
    const { discriminator } = tracked.table;
    const all = [...named, ...(discriminator ? [discriminator] : [])];
    this.columns = all
      .filter((column) => column === all.find(({ sql }) => sql === column.sql))
      .filter((column, index, list) => list.indexOf(column) === index);
  }

  /** Those of `rows` that meet it. A value that history lacks counts as NULL. */
  async pick<R extends Image>(reader: Reader, rows: readonly R[]): Promise<R[]> {
    const { table, tracker } = this.tracked;
    const { columns } = this;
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
      const builder = reader.manager
        .createQueryBuilder(tracker.metadata.target, 'past')
        .select('rowkit_place', 'place')
        .withDeleted()
        .cache(false)
        .where([this.where].flat().map((each) => this.withoutJoins(each as ObjectLiteral, '')))
        .setParameters(params.values);
      Object.assign(builder.expressionMap.mainAlias ?? {}, { subQuery: `(${selects.join(' UNION ALL ')})` });
      const places = new Set((await builder.getRawMany<{ place: unknown }>()).map(({ place }) => Number(place)));
      picked.push(...part.filter((_row, place) => places.has(place)));
    }
    return picked;
  }

  /** A builder's `where` (0.3.20 to 1.1) wants a join for some conditions on a foreign key, such as `{ parent: { id: 0 } }`. */
  private withoutJoins(where: ObjectLiteral, prefix: string): FindOptionsWhere<ObjectLiteral> {
    const { metadata } = this.tracked.tracker;
    return mapValues(where, (condition, name) => {
      if (!isObject(condition) || isFindOperator(condition)) return condition;
      if (metadata.hasEmbeddedWithPropertyPath(prefix + name)) return this.withoutJoins(condition, `${prefix}${name}.`);
      const [join, ...more] = metadata.findRelationWithPropertyPath(prefix + name)?.joinColumns ?? [];
      const key = getPath(condition, join?.referencedColumn?.propertyPath.split('.') ?? []);
      return !join || more.length > 0 ? condition : isFindOperator(key) ? key : Equal(key);
    }) as ObjectLiteral;
  }

  private valueSql(column: Column, values: Values, params: Params): string {
    const value = values[column.path];
    const sql = Assignment.exact(column, isKnown(value) ? value : null).render(params);
    return column.dialect.values.asColumn(column.metadata, sql);
  }

  private columnsIn(where: unknown, prefix: string): Column[] {
    const { tracker, place } = this.tracked;
    if (!isObject(where) || isFindOperator(where))
      throw new RowkitError(
        'INVALID_ARGUMENT',
        place,
        `where holds ${show(where)}. Give an object of properties, or an array of those.`,
      );
    return Object.entries(where).flatMap(([name, condition]) => {
      const path = prefix + name;
      const join = tracker.table.columns.filter(
        ({ metadata: { relationMetadata, referencedColumn } }) =>
          `${relationMetadata?.propertyPath}.${referencedColumn?.propertyPath}` === path,
      );
      const columns = join.length > 0 ? join : tracker.resolve(path);
      if (columns.length === 0) throw tracker.unknown(path, 'The where of allAt()');
      const isLeaf =
        join.length > 0 ||
        columns.some(({ property }) => property === path) ||
        !isObject(condition) ||
        isFindOperator(condition);
      if (!isLeaf) {
        // A whole entity stands for its key.
        const isEntity = !isPlainObject(condition) && columns.every(({ metadata }) => metadata.referencedColumn);
        return isEntity ? columns : this.columnsIn(condition, `${path}.`);
      }
      const unrecorded = columns.find(
        (column) => !trackersOf(tracker.table).some(({ shown }) => shown.includes(column)),
      );
      if (!unrecorded) return columns;
      throw new RowkitError(
        'VALUE_NOT_RECORDED',
        unrecorded.place,
        'History does not hold this property, so where cannot test it. Leave it out.',
      );
    });
  }
}
