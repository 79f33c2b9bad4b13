import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { Params } from '../params';
import { SearchSql } from '../search';

const bytesOf = (text: string): string => `CAST(CONVERT(${text} USING utf8mb4) AS BINARY)`;

export class MysqlSearchSql extends SearchSql {
  override readonly generatedText = { type: 'varchar', charset: 'utf8mb4', collation: 'utf8mb4_bin' } as const;

  memberText(json: string, name: string): string {
    return `COALESCE(JSON_VALUE(${json}, '$."${name}".text'), JSON_VALUE(${json}, '$."${name}"'))`;
  }

  hasMember(json: string, name: string): string {
    return `JSON_CONTAINS_PATH(${json}, 'one', '$."${name}"')`;
  }

  joinedText(columns: readonly string[]): string {
    return `CONCAT_WS(' ', ${columns.map((column) => `CONVERT(${column} USING utf8mb4)`).join(', ')}) COLLATE utf8mb4_bin`;
  }

  isLike(text: string, pattern: string): string {
    // Text that outgrows `max_allowed_packet` makes NULL.
    return `(LOWER(${text}) LIKE ${this.foldKey(pattern)} ESCAPE '!') IS NOT FALSE`;
  }

  /** A foreign key may be spelt in another letter case than the key that it refers to. */
  override foldKey(text: string): string {
    return `LOWER(CONVERT(${text} USING utf8mb4) COLLATE utf8mb4_bin)`;
  }

  override isAmongKeys(sql: string, texts: readonly string[], params: Params): string {
    const keys = texts.map((text) => (/^[\d-]*$/.test(text) ? params.add(text) : this.foldKey(params.add(text))));
    return `${sql} IN (${keys.join(', ')})`;
  }

  override async ignoresCase(runner: QueryRunner, table: string, column: string): Promise<boolean> {
    const [row] = (await runner.query(
      `SELECT COLLATION(MAX(${column})) AS name FROM ${table} WHERE 0`,
    )) as ObjectLiteral[];
    return String(row?.name).endsWith('_ci');
  }

  override isSameText(column: string, param: string): string {
    return `${bytesOf(column)} = ${bytesOf(param)}`;
  }
}
