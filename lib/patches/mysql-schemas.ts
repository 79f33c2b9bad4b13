import type { DataSource, Table, TableColumn } from 'typeorm';
import type { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { dataSourceOf, defaultSql, runnerPrototype } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';
import { schemaOf } from '../schema/schema';

// On MySQL and MariaDB, TypeORM (0.3.20 to 1.1) misreads some defaults, and takes their columns for changed. It "changes" a JSON
// column by dropping it, which would empty the history at each `synchronize`.

/** The text of a default that is one literal, as each server reports it. MySQL escapes the literal a second time. */
function literalOf(reported: string, isMariadb: boolean): string | undefined {
  const [, inner] = (isMariadb ? /^'+(.*?)'+$/s : /^'?\(?_\w+\\'(.*)\\'\)?'?$/s).exec(reported) ?? [];
  return inner && unescaped(isMariadb ? inner : inner.replace(/\\(.)/gs, '$1'));
}

function unescaped(literal: string): string {
  return literal.replace(/\\(.)|'(')/gs, '$1$2');
}

function correct(column: TableColumn, declared: ColumnMetadata | undefined, isMariadb: boolean, type: string): void {
  const reported = String(column.default);
  // Under the other type, MariaDB's `DEFAULT NULL` is read as the text 'NULL'.
  if (isMariadb && type === 'mysql' && column.isNullable && reported === "'NULL'") column.default = undefined;
  const wanted = declared && /^json$|text$/.test(String(declared.type)) ? defaultSql(declared) : '';
  const [, literal] = /^\(?'(.*)'\)?$/s.exec(wanted) ?? [];
  // The catalog has question marks for a character beyond three bytes.
  const plain = (text: string | undefined): string | undefined => text?.replace(/[?\u{10000}-\u{10ffff}]+/gu, '?');
  if (literal !== undefined && plain(unescaped(literal)) === plain(literalOf(reported, isMariadb)))
    column.default = wanted;
}

export function correctMysqlSchemas(dataSource: DataSource): void {
  const prototype = runnerPrototype(dataSource);
  wrap(prototype, 'loadTables', async function (load: (this: object, names?: string[]) => Promise<Table[]>, names) {
    const [tables, source] = [await load.call(this, names), dataSourceOf(this)];
    const { server } = schemaOf(source)?.dialect ?? {};
    if (!server) return tables;
    for (const { name, columns } of tables) {
      const declared = source.entityMetadatas
        .filter(({ tableName, tablePath }) => [tableName, tablePath].includes(name))
        .flatMap((each) => each.columns);
      for (const column of columns)
        correct(
          column,
          declared.find(({ databaseName }) => databaseName === column.name),
          server === 'mariadb',
          source.options.type,
        );
    }
    return tables;
  });
  // It declares a generated column `NULL`, which MariaDB does not parse.
  wrap(prototype, 'buildCreateColumnSql', function (build: (this: unknown, ...args: unknown[]) => string, ...args) {
    const sql = build.apply(this, args);
    return sql.includes('`rowkit_') ? sql.replace(/ VIRTUAL NULL$/, ' VIRTUAL') : sql;
  });
}
