const KEYWORD = /^(?:[\s(]+|--[^\n]*|#[^\n]*|\/\*(?!M?!)[^]*?\*\/)*(\w*)/;

export function keywordOf(sql: string): string {
  return KEYWORD.exec(sql)?.[1]?.toUpperCase() ?? '';
}

export function hasSubquery(sql: string | undefined): boolean {
  return sql !== undefined && /\bselect\b/i.test(sql);
}
