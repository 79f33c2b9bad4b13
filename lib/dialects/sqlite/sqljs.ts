import type { DataSource, EntityMetadata, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { isObject } from '../../support/collections';
import { wrap } from '../../typeorm/wrap';
import { SqliteInsertSql } from './inserts';

/** The driver (TypeORM 0.3.20 to 1.1) asks for the last rowid after the insert, when that is an event's. */
function correctGeneratedIds({ driver }: DataSource): void {
  type Create = (
    this: unknown,
    metadata: EntityMetadata,
    raw: unknown,
    ...rest: unknown[]
  ) => ObjectLiteral | undefined;
  wrap(driver, 'createGeneratedMap', function (create: Create, metadata, raw, ...rest) {
    const map = create.call(this, metadata, raw, ...rest);
    const counted = metadata.primaryColumns.find(({ generationStrategy }) => generationStrategy === 'increment');
    if (map && isObject(raw) && 'rowId' in raw) counted?.setEntityValue(map, raw.rowId);
    return map;
  });
}

/** For sql.js, whose inserts answer with no rowid. */
export class SqljsInsertSql extends SqliteInsertSql {
  /** The rowid behind each of our results, whose `raw` is an empty list as in plain TypeORM. */
  private readonly rowIds = new WeakMap<object, unknown>();

  constructor(dataSource: DataSource) {
    super();
    correctGeneratedIds(dataSource);
  }

  override aroundReload(result: { raw: object }, reload: () => Promise<void>): Promise<void> {
    const { raw } = result;
    if (this.rowIds.has(raw)) result.raw = { rowId: this.rowIds.get(raw) };
    return reload().finally(() => (result.raw = raw));
  }

  override async runReturningInsert(
    ...args: Parameters<SqliteInsertSql['runReturningInsert']>
  ): ReturnType<SqliteInsertSql['runReturningInsert']> {
    const { result, rows } = await super.runReturningInsert(...args);
    const raw: unknown[] = [];
    this.rowIds.set(raw, result.raw);
    return { result: { ...result, raw }, rows };
  }

  override async generatedKeys(runner: QueryRunner, result: QueryResult, count: number): Promise<string[]> {
    const ask = async (): Promise<unknown> =>
      ((await runner.query('SELECT last_insert_rowid() AS id')) as ObjectLiteral[])[0]?.id;
    return super.generatedKeys(
      runner,
      { ...result, raw: this.rowIds.get(result.raw as object) ?? (await ask()) },
      count,
    );
  }
}
