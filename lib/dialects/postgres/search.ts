import { SearchSql } from '../search';

export class PostgresSearchSql extends SearchSql {
  /** Virtual columns come with version 18, and cannot be indexed. */
  override readonly generatedType = 'STORED';

  memberText(json: string, name: string): string {
    const object = `CAST(${json} AS jsonb)`;
    return `COALESCE(${object} -> '${name}' ->> 'text', ${object} ->> '${name}')`;
  }

  hasMember(json: string, name: string): string {
    return `(CAST(${json} AS jsonb) -> '${name}') IS NOT NULL`;
  }
}
