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

  override isSameText(column: string, param: string): string {
    return `${bytesOf(column)} = ${bytesOf(param)}`;
  }
}
