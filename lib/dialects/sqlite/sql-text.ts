import { Lexer } from '../sql-text/lexer';
import { SqlText } from '../sql-text/sql-text';

const LEXER = new Lexer({
  comment: /--.*|\/\*[^]*?\*\//,
  string: /(?:'[^']*')+/,
  name: /(?:"[^"]*")+|(?:`[^`]*`)+|\[[^\]]*\]/,
});

export class SqliteText extends SqlText {
  protected readonly lexer = LEXER;
}
