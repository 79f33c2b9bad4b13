import type { DataSource, EntityMetadata, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { wrap } from '../../typeorm/wrap';
import { SqliteInsertSql } from './inserts';

/** For sql.js, whose inserts answer with no rowid. */
export class SqljsInsertSql extends SqliteInsertSql {
  private readonly rowIds = new WeakMap<object, unknown>();

  /** Its driver (TypeORM 0.3.20 to 1.1) asks for the last rowid afterwards, when that is an event's. */
  constructor({ driver }: DataSource) {
    super();
    const { rowIds } = this;
    type Create = (
      this: unknown,
      metadata: EntityMetadata,
      raw: object,
      ...rest: unknown[]
    ) => ObjectLiteral | undefined;
    wrap(driver, 'createGeneratedMap', function (create: Create, metadata, raw, ...rest) {
      const map = create.call(this, metadata, raw, ...rest);
      const counted = metadata.primaryColumns.find(({ generationStrategy }) => generationStrategy === 'increment');
      if (map && counted && rowIds.has(raw)) counted.setEntityValue(map, rowIds.get(raw));
      return map;
    });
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
