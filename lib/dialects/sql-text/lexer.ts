/** A piece of SQL text. A name is a quoted one; a word is a keyword, a bare name, a number or a parameter. */
export interface Token {
  kind: 'comment' | 'string' | 'name' | 'word' | 'space' | 'symbol';
  text: string;
}

/** How a database writes what may hold any text. Only `string` may have a group that captures, and that has a name. */
export type Quoting = Record<'comment' | 'string' | 'name', RegExp>;

const KINDS = ['comment', 'string', 'name', 'word', 'space'] as const;

/** Tells code from quotes and comments. It knows no grammar. A quote that is never closed is a symbol, so nothing hides behind it. */
export class Lexer {
  private readonly token: RegExp;
  private readonly quoted: RegExp;

  constructor({ comment, string, name }: Quoting) {
    const quoted = `(${comment.source})|(${string.source})|${name.source}`;
    this.quoted = new RegExp(quoted, 'g');
    this.token = new RegExp(
      `(?<comment>${comment.source})|(?<string>${string.source})|(?<name>${name.source})|(?<space>\\s+)|(?<word>[\\w$.:@\\x80-\\uffff]+)|[^]`,
      'y',
    );
  }

  /** Reads no further than its caller does. */
  *tokens(sql: string): Generator<Token> {
    for (let at = 0; at < sql.length;) {
      this.token.lastIndex = at;
      const { 0: text, groups } = this.token.exec(sql) as RegExpExecArray;
      at += text.length;
      yield { kind: KINDS.find((kind) => groups?.[kind] !== undefined) ?? 'symbol', text };
    }
  }

  /** The text with spaces for its comments, `'…'` around blanks for its strings, and `"…"` for its quoted names. All keeps its place. */
  mask(sql: string): string {
    return sql.replace(this.quoted, (text, comment?: string, string?: string) => {
      if (comment !== undefined) return ' '.repeat(text.length);
      const quote = string === undefined ? '"' : "'";
      return quote + '_'.repeat(text.length - 2) + quote;
    });
  }
}
