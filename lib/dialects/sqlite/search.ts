import { SearchSql } from '../search';

/** The column is plain text, and SQLite's functions fail on any that is not JSON. */
const ifValid = (json: string, sql: string): string => `CASE WHEN json_valid(${json}) THEN ${sql} END`;

export class SqliteSearchSql extends SearchSql {
  memberText(json: string, name: string): string {
    const forms = [`$."${name}".text`, `$."${name}"`].map((path) => `json_extract(${json}, '${path}')`);
    return ifValid(json, `CAST(COALESCE(${forms.join(', ')}) AS TEXT)`);
  }

  joinedText(columns: readonly string[]): string {
    return `(${columns.map((column) => `coalesce(${column}, '')`).join(` || ' ' || `)})`;
  }

  /** `PRAGMA case_sensitive_like` may be on. */
  isLike(text: string, pattern: string): string {
    return `lower(${text}) LIKE ${pattern} ESCAPE '!'`;
  }

  hasMember(json: string, name: string): string {
    return `${ifValid(json, `json_type(${json}, '$."${name}"')`)} IS NOT NULL`;
  }
}
