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
/** The savepoints of TypeORM and of this library, which are followed where they are made. */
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
  if (/^LOCK\s+TABLES?\b.*\b(READ|WRITE|LOCAL)$/is.test(statement)) return [{ kind: 'lock tables' }];
  return /^UNLOCK\s+TABLES?\b/i.test(statement) ? [{ kind: 'unlock tables' }] : [];
}

/** The controls with which a text of SQL starts. One that comes after any other statement could be part of that. */
export function controlsOf(sql: string, keyword: string): Control[] {
  if (!KEYWORDS.has(keyword) || MANAGED.test(sql)) return [];
  const statements = sql
    .replace(/--.*|\/\*[^]*?\*\//g, ' ')
    .split(';')
    .flatMap((text) => text.trim() || []);
  const controls = statements.map((text, index) => controlOf(text, index === statements.length - 1));
  // A definition may have statements of its own inside.
  const last = controls.findIndex(([control]) => !control || control.kind === 'definition');
  return (last < 0 ? controls : controls.slice(0, last + 1)).flat();
}
