import { SearchSql } from '../search';

export class PostgresSearchSql extends SearchSql {
  /** Virtual columns come with version 18, and cannot be indexed. */
  override readonly generatedType = 'STORED';

  memberText(json: string, name: string): string {
    const object = `CAST(${json} AS jsonb)`;
    return `COALESCE(${object} -> '${name}' ->> 'text', ${object} ->> '${name}')`;
  }

  joinedText(columns: readonly string[]): string {
    return `concat_ws(' ', ${columns.join(', ')})`;
  }

  isLike(text: string, pattern: string): string {
    return `lower(${text} COLLATE "C") LIKE ${pattern} ESCAPE '!'`;
  }

  /** A long value is stored compressed, so only its text tells its size. */
  override roughBytes(json: string): string {
    return `COALESCE(CASE WHEN pg_column_size(${json}) < 500 THEN 500 ELSE octet_length(CAST(${json} AS text)) END, 0)`;
  }

  hasMember(json: string, name: string): string {
    return `(CAST(${json} AS jsonb) -> '${name}') IS NOT NULL`;
  }
}
