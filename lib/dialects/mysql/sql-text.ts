import { Lexer } from '../sql-text/lexer';
import { SqlText } from '../sql-text/sql-text';

const LEXER = new Lexer({
  // The server runs what is in a comment that starts with `!` or `M!`.
  comment: /(?:--(?=\s|$)|#)[^\n]*|\/\*(?!M?!)[^]*?\*\//,
  string: /(?:'[^'\\]*(?:\\[^][^'\\]*)*')+/,
  // Double quotes make a name under ANSI_QUOTES, and otherwise a string. To take a string for a name hides nothing.
  name: /(?:`[^`]*`)+|(?:"[^"\\]*(?:\\[^][^"\\]*)*")+/,
});

export class MysqlText extends SqlText {
  protected readonly lexer = LEXER;

  /** Under NO_BACKSLASH_ESCAPES, a quote after a backslash ends its string. */
  protected override get isAmbiguous(): boolean {
    return /\\['"]/.test(this.text);
  }

  override get switchesSchema(): boolean {
    return this.keyword === 'USE' || /(;|\*\/)\s*USE\b/i.test(this.text);
  }
}
