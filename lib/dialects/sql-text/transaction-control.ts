import type { Token } from './lexer';

/** What a raw statement does to a connection's transaction. */
export type Control =
  | { kind: 'begin'; isInDoubt: boolean }
  | { kind: 'commit' | 'rollback'; chains: boolean }
  | { kind: 'savepoint' | 'release' | 'rollback to'; name: string }
  | { kind: 'lock tables' | 'unlock tables' | 'autocommit on' | 'definition' };

const KEYWORDS = new Set(
  'BEGIN START SET XA COMMIT END ROLLBACK ABORT SAVEPOINT RELEASE LOCK UNLOCK CREATE ALTER DROP RENAME TRUNCATE'.split(
    ' ',
  ),
);
/** The savepoints of TypeORM and of this library, which `Transaction` hears of where they are made. */
const MANAGED = /\s(typeorm|rowkit)_\d+$/;

function savepoint(kind: 'savepoint' | 'release' | 'rollback to', statement: string): Control[] {
  const last = /(["`'])(.*)\1$|\S+$/.exec(statement);
  return [{ kind, name: (last?.[2] ?? last?.[0] ?? '').toLowerCase() }];
}

function controlOf(statement: string, isLast: boolean): Control[] {
  if (/^(BEGIN|START|XA\s+(START|BEGIN))\b/i.test(statement)) return [{ kind: 'begin', isInDoubt: !isLast }];
  if (/^SET\b.*\bautocommit\s*:?=\s*'?(1|ON|TRUE)\b/is.test(statement)) return [{ kind: 'autocommit on' }];
  if (/^(CREATE|ALTER|DROP|RENAME|TRUNCATE)\b(?!(\s+OR\s+REPLACE)?\s+TEMPORARY\b)/i.test(statement))
    return [{ kind: 'definition' }];
  if (/^SET\b.*\bautocommit\b/is.test(statement)) return [{ kind: 'begin', isInDoubt: true }];
  if (/^SAVEPOINT\b/i.test(statement)) return savepoint('savepoint', statement);
  if (/^RELEASE\b/i.test(statement)) return savepoint('release', statement);
  if (/^ROLLBACK\b.*\bTO\b/is.test(statement)) return savepoint('rollback to', statement);
  const chains = /\bAND\s+CHAIN\b/i.test(statement);
  if (/^(XA\s+)?COMMIT\b|^END\b/i.test(statement)) return [{ kind: 'commit', chains }];
  if (/^(XA\s+)?ROLLBACK\b|^ABORT\b/i.test(statement)) return [{ kind: 'rollback', chains }];
  if (/^LOCK\s+TABLES?\b.*\b(READ|WRITE)\b(?!.*\bMODE\b)/is.test(statement)) return [{ kind: 'lock tables' }];
  return /^UNLOCK\s+TABLES?\b/i.test(statement) ? [{ kind: 'unlock tables' }] : [];
}

/** The statements of a text, without their comments, each with whether it is the last. */
function* statementsOf(tokens: Iterable<Token>): Generator<[string, boolean]> {
  let [statement, isComplete] = ['', false];
  for (const { kind, text } of tokens) {
    if (text === ';') isComplete = statement !== '';
    else if (kind === 'space' || kind === 'comment') statement &&= statement + (kind === 'space' ? text : ' ');
    else if (!isComplete) statement += text;
    else {
      yield [statement.trimEnd(), false];
      [statement, isComplete] = [text, false];
    }
  }
  if (statement) yield [statement.trimEnd(), true];
}

/** What TypeORM and the library send around each write, which need not be lexed each time. */
const USUAL = new Map(
  ['START TRANSACTION', 'BEGIN TRANSACTION', 'BEGIN IMMEDIATE', 'COMMIT'].map((sql) => [sql, controlOf(sql, true)]),
);

/** The controls with which a text starts. One that comes after any other statement, or a definition, could be a part of that. */
export function controlsOf(sql: { text: string; keyword: string; tokens(): Iterable<Token> }): Control[] {
  const controls: Control[] = [];
  if (!KEYWORDS.has(sql.keyword)) return controls;
  const usual = USUAL.get(sql.text);
  if (usual ?? MANAGED.test(sql.text)) return usual ?? controls;
  for (const [statement, isLast] of statementsOf(sql.tokens())) {
    // A dump of MySQL's has settings in comments that only that server runs.
    if (statement.startsWith('/*!')) continue;
    const [control] = controlOf(statement, isLast);
    if (control) controls.push(control);
    if (!control || control.kind === 'definition') break;
  }
  return controls;
}
