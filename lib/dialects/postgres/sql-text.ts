import { Lexer } from '../sql-text/lexer';
import { SqlText } from '../sql-text/sql-text';

const LEXER = new Lexer({
  comment: /--.*|\/\*[^]*?\*\//,
  string: /(?:'[^']*')+|(?<![\w$])(?:[eE](?:'[^'\\]*(?:\\[^][^'\\]*)*')+|\$(?<tag>[A-Za-z_]\w*)?\$[^]*?\$\k<tag>\$)/,
  name: /(?:"[^"]*")+/,
});

// These two search strings as well, since the body of a DO block is one.
const LOCAL_SETTING = /\bset(_config|\s+local)\b/i;
const SWITCH_OF_SCHEMA =
  /(^|;|\*\/)\s*SET\s+((LOCAL|SESSION)\s+)?(search_path|SCHEMA)\b|\bset_config\s*\(\s*'search_path'/i;
const KEEPS_SETTINGS = new Set(['INSERT', 'UPDATE', 'DELETE', 'START', 'SAVEPOINT', 'RELEASE', 'ROLLBACK']);

export class PostgresText extends SqlText {
  protected readonly lexer = LEXER;

  /** Comments can be nested here. */
  protected override get isAmbiguous(): boolean {
    return this.text
      .split('/*')
      .slice(1, -1)
      .some((part) => !part.includes('*/'));
  }

  override get switchesSchema(): boolean {
    return SWITCH_OF_SCHEMA.test(this.text);
  }

  override mayChangeSettings(isStructured: boolean): boolean {
    if (LOCAL_SETTING.test(this.text)) return true;
    // Any raw SELECT may, through a function.
    return this.keyword === 'SELECT' || this.keyword === 'WITH' ? !isStructured : !KEEPS_SETTINGS.has(this.keyword);
  }
}
