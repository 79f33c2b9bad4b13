import type { QueryRunner } from 'typeorm';
import type { ColumnShape } from './column-types';
import type { Params } from './params';
import type { RowSql } from './rows';

/** Whether a name can stand in SQL text and in a JSON path as it is, on every database. */
export function isPlainName(name: string): boolean {
  return /^[\w$][\w$. -]*$/.test(name);
}

/** Looking inside events. `json` is a column that holds an object, and `name` must be plain. */
export abstract class SearchSql {
  /** How a column that exists only to be indexed is kept. */
  readonly generatedType: 'VIRTUAL' | 'STORED' = 'VIRTUAL';
  /** The type of such a column. */
  readonly generatedText: ColumnShape = { type: 'varchar' };

  /** The text of a member that is text or a whole number, also where a trigger has stored it under a mark. */
  abstract memberText(json: string, name: string): string;

  abstract hasMember(json: string, name: string): string;

  /** The text of some columns of any type, one after the other. It is never NULL. */
  abstract joinedText(columns: readonly string[]): string;

  /** The condition that `text`, with at least its ASCII letters made small, meets a LIKE pattern whose escape is `!`. */
  abstract isLike(text: string, pattern: string): string;

  /** About how many bytes a JSON column has, at little cost. */
  roughBytes(json: string): string {
    return `COALESCE(LENGTH(${json}), 0)`;
  }

  /** A key's text in the form in which it is indexed. */
  foldKey(text: string): string {
    return text;
  }

  /** The condition that `sql`, a folded key, is one of `texts`. */
  isAmongKeys(sql: string, texts: readonly string[], params: Params, rows: RowSql): string {
    return rows.matches(
      [{ sql, kind: 'text' }],
      texts.map((text) => [text]),
      params,
    );
  }

  /** Whether the database finds a value of the column in another letter case. */
  ignoresCase?(runner: QueryRunner, table: string, column: string): Promise<boolean>;

  /** Letter case and trailing spaces count, whatever the collation. */
  isSameText(column: string, param: string): string {
    return `${column} = ${param}`;
  }
}
