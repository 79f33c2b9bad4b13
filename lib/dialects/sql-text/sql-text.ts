// sql-text/ is where the app's SQL is read. This class lists every question that the library asks of it. An answer
// errs on the side that costs a lock or a round trip, and never on the side that would miss a change.
import type { Lexer, Token } from './lexer';
import { controlsOf, type Control } from './transaction-control';

const words = (list: string): Set<string> => new Set(list.split(/\s+/));

const CHANGES_ROWS = words('INSERT UPDATE DELETE REPLACE MERGE TRUNCATE');
const WRITES_NOTHING = words('BEGIN START COMMIT END ROLLBACK SAVEPOINT RELEASE SHOW PRAGMA');
/** Keywords after which a bracket is no call. */
const OPERATORS = words('where and or in not any');
/** Further keywords, and built-in functions, which write nothing. */
const HARMLESS = words(`all array as avg between by case cast coalesce concat count decimal distinct else encode exists
  filter from having hex index join like lower max min nullif on over row select st_asgeojson st_astext substr sum then
  union unix_timestamp upper using values version when`);

const LEADING_KEYWORD = /^ ?([A-Z]+)(?= |$)/;
/** What may stand between a function's name and its bracket, or hide another statement. */
const OBSCURES_CALLS = /[;#]|--|\/\*/;

// These must also work on text that is not masked.
const CALL = /("_*"|["`]|(?<![\w$\x80-\uffff])[\w$\x80-\uffff]+)\s*\(/dg;
const BEFORE_BRACKET = /(?<=(["`\]]|[\w$\x80-\uffff]+)\s*)\(/y;
const SOURCE = /\b(?:FROM|JOIN)\s+(?:[\w$"]+\.)*("[^"]*"|[\w$\x80-\uffff]+)/dgi;
/** What stands before the `=` of an assignment: a name, or several in brackets. */
const ASSIGNED = /(?:^|,)\s*("[^"]*"|`[^`]*`|[\w$\x80-\uffff]+|\([^)]*\))\s*=/dg;
const CONFLICT_UPDATE = /\bDO\s+UPDATE\s+SET\b/i;

/** Past this length, masking would take long, and a string with millions of escapes would overflow the stack. */
const LONGEST_MASKED = 200_000;

const unquoted = (name: string): string => name.replace(/^["`[]|["`\]]$/g, '');

/** Whether text that is not masked has a bracket after anything but an operator or a harmless word. It spares most reads the lexer. */
function mayCall(text: string): boolean {
  for (let at = text.indexOf('('); at >= 0; at = text.indexOf('(', at + 1)) {
    BEFORE_BRACKET.lastIndex = at;
    const name = BEFORE_BRACKET.exec(text)?.[1]?.toLowerCase();
    if (name && !OPERATORS.has(name) && !HARMLESS.has(name)) return true;
  }
  return false;
}

/** A statement, or a part of one. It is lexed when a question needs that, and then only once. */
export abstract class SqlText {
  protected abstract readonly lexer: Lexer;
  private firstWord: string | undefined;
  private masked: string | undefined;
  private writes: boolean | undefined;

  constructor(readonly text: string) {}

  tokens(): Iterable<Token> {
    return this.lexer.tokens(this.text);
  }

  /** Its first word, in capitals; empty if it starts with anything but brackets and comments. */
  get keyword(): string {
    return (this.firstWord ??= LEADING_KEYWORD.exec(this.text)?.[1] ?? this.lexKeyword());
  }

  private lexKeyword(): string {
    for (const { kind, text } of this.tokens())
      if (kind !== 'space' && kind !== 'comment' && text !== '(') return text.replace(/\W[^]*/, '').toUpperCase();
    return '';
  }

  /** What it does to the connection's transaction. */
  get controls(): Control[] {
    return controlsOf(this);
  }

  /** Whether it says in so many words that it changes rows. */
  get changesRows(): boolean {
    if (this.keyword !== 'WITH' && this.keyword !== 'SET') return CHANGES_ROWS.has(this.keyword);
    return /\b(INSERT\s+INTO|UPDATE\s[^]*\bSET|DELETE\s+FROM)\b/i.test(this.code);
  }

  /** Whether it could fire a trigger. A SELECT can, through a function. */
  get mayWrite(): boolean {
    return (this.writes ??= this.findsWrite());
  }

  private findsWrite(): boolean {
    const { keyword } = this;
    const isQuery = keyword === 'SELECT' || keyword === 'SET';
    if (!isQuery && !WRITES_NOTHING.has(keyword)) return true;
    if (keyword === 'SELECT' && !OBSCURES_CALLS.test(this.text) && !mayCall(this.text)) return false;
    // A search for calls could overflow the stack on a value of megabytes.
    if (this.text.length > LONGEST_MASKED) return true;
    if (this.text.includes(';') && /;\s*\S/.test(this.code)) return true;
    if (keyword === 'SET' && /\bSET\s+STATEMENT\b/i.test(this.code)) return true;
    return isQuery && this.calledFunctions.some((name) => !HARMLESS.has(name));
  }

  /** Whether it is a SELECT that reads a table without a lock, which on MySQL fixes the transaction's snapshot. */
  get readsWithoutLock(): boolean {
    return (
      this.keyword === 'SELECT' &&
      /\bFROM\b(?! information_schema\.|[^]*\b(FOR UPDATE|FOR SHARE|IN SHARE MODE)\b)/i.test(this.code)
    );
  }

  get hasSubquery(): boolean {
    return /\bSELECT\b/i.test(this.text) && /\bSELECT\b/i.test(this.code);
  }

  /** Whether a condition could pick other rows when it is asked twice. */
  get isNonDeterministic(): boolean {
    return this.hasSubquery || this.calledFunctions.length > 0;
  }

  /** The names that a bracket follows. A bare one is in lower case. */
  get calledFunctions(): string[] {
    return this.find(CALL).flatMap((name) => {
      if (unquoted(name) !== name) return unquoted(name);
      return OPERATORS.has(name.toLowerCase()) ? [] : name.toLowerCase();
    });
  }

  /** The tables that its subqueries read, without their schemas. */
  get tablesRead(): string[] {
    return this.find(SOURCE).map(unquoted);
  }

  /** The names, in lower case, to which a SET list assigns. */
  get assignedColumns(): string[] {
    const tokens = this.find(ASSIGNED).flatMap((target) => [...this.lexer.tokens(target)]);
    return tokens.flatMap(({ kind, text }) => (kind === 'name' || kind === 'word' ? unquoted(text).toLowerCase() : []));
  }

  /** Where a WHERE clause says only that a column equals a parameter: the column as it is quoted there, and the parameter's name. */
  get soleEquality(): { column: string; param: string } | undefined {
    const match = /^ WHERE \(*("_*") (?:= :(\w+)|IN \(:(\w+)\))\)*$/d.exec(this.code);
    const param = match?.[2] ?? match?.[3];
    return param === undefined ? undefined : { column: this.text.slice(...(match?.indices?.[1] ?? [])), param };
  }

  /** An upsert's text before its DO UPDATE, and the SET list with all after it. */
  get conflictUpdate(): { before: string; setList: string } | undefined {
    const match = CONFLICT_UPDATE.exec(this.code) ?? undefined;
    return (
      match && { before: this.text.slice(0, match.index), setList: this.text.slice(match.index + match[0].length) }
    );
  }

  /** The text without the rows of a lone INSERT, whose data could be mistaken for names. Those may be huge, so it is not lexed. */
  get withoutValues(): string {
    const at = this.text.search(/\bVALUES\b/);
    const head = this.text.slice(0, at);
    return at < 0 || head.includes("'") || this.text.includes(';', at) ? this.text : head;
  }

  /** The text in a form after which more SQL may come. */
  get asFragment(): string {
    const text = this.text.replace(/;\s*$/, '');
    return /--|#/.test(text) ? `${text}\n` : text;
  }

  /** Whether it says in so many words that tables are to be looked for in another schema. */
  get switchesSchema(): boolean {
    return false;
  }

  /** Whether it may change a setting for the rest of the transaction. TypeORM's builders, unlike raw SQL, ask for a structured result. */
  mayChangeSettings(_isStructured: boolean): boolean {
    return false;
  }

  /** Whether the server might see its quotes or comments end elsewhere than the lexer does. */
  protected get isAmbiguous(): boolean {
    return false;
  }

  /** The masked text. Where masking is not safe it is the text itself, in which a search finds too much rather than too little. */
  private get code(): string {
    return (this.masked ??=
      this.text.length > LONGEST_MASKED || this.isAmbiguous ? this.text : this.lexer.mask(this.text));
  }

  /** Searches the code, and gives the first group of each match as it is in the text. */
  private find(pattern: RegExp): string[] {
    return Array.from(this.code.matchAll(pattern), ({ indices }) => this.text.slice(...(indices?.[1] ?? [])));
  }
}

/** Matches SQL that has one of these tables' names anywhere, since a string may be run as SQL too. */
export function namingAny(tables: readonly string[]): RegExp {
  const names = new Set(tables.map((name) => name.replace(/\W/g, '\\$&')));
  return new RegExp(`(?<!\\w)(${[...names].join('|')})(?!\\w)`, 'i');
}
