import { expect } from 'chai';
import { MysqlText } from '../../lib/dialects/mysql/sql-text';
import { lockSubqueries } from '../../lib/dialects/mysql/subqueries';
import { PostgresText } from '../../lib/dialects/postgres/sql-text';
import { SqliteText } from '../../lib/dialects/sqlite/sql-text';
import { reusable } from '../../lib/dialects/sqlite/triggers/reusable';

const READERS = { postgres: PostgresText, mysql: MysqlText, sqlite: SqliteText };

/** For each question: the SQL, its answer, and the databases for which that holds if not for all. */
const ANSWERS = {
  keyword: [
    ['select 1', 'SELECT'],
    [' /* update */ -- delete\n ((Select 1))', 'SELECT'],
    ['SET@a = 1', 'SET'],
    ['# delete\nUPDATE t SET a = 1', 'UPDATE', 'mysql'],
    ['/*!40000 DELETE FROM t */', '', 'mysql'],
    ['/* never closed', ''],
    ['\uFEFFBEGIN', 'BEGIN'],
    ['', ''],
  ],
  mayWrite: [
    ['SELECT "a" FROM "t" WHERE ("a" IN (1, 2)) AND lower("b") = \'x\'', false],
    ["SELECT 'pay(); DELETE FROM t' /* pay(); */", false],
    ['SELECT 1; -- done', false],
    ['COMMIT', false],
    ['SELECT pay(1)', true],
    ['SELECT "Pay" /* now */ (1)', true],
    ['SELECT 1; DELETE FROM t', true],
    ['CALL pay', true],
    ["SELECT 'never closed, pay(1)", true],
    ["SELECT 'a\\', pay(1), 'b'", true],
    [`SELECT 'a\\', "Pay"(1), 'b'`, true],
    ["SELECT /* a /* b */ don't */ pay(1), 'x'", true, 'postgres'],
    ["SELECT E'a\\', pay(1), \\'b'", false, 'postgres'],
    ['SELECT $x$ $$ pay(1) $x$, $$;a$$', false, 'postgres'],
    ['SELECT $1, pay($2), $1', true, 'postgres'],
    ["SELECT a #> '{b}', pay(1)", true, 'postgres'],
    ['SELECT 1--pay(1)', true, 'mysql'],
    ['SELECT 1 /*! , pay(1) */', true, 'mysql'],
    ['SET STATEMENT max_statement_time = 1 FOR DELETE FROM t', true, 'mysql'],
  ],
  changesRows: [
    ['/* why */ update t set a = 1', true],
    ['WITH gone AS (DELETE FROM t RETURNING *) SELECT 1', true],
    ["WITH x AS (SELECT 'DELETE FROM t') SELECT 1", false],
    ['SELECT 1 FOR UPDATE', false],
  ],
  readsWithoutLock: [
    ['SELECT a FROM t', true],
    ["SELECT a FROM t WHERE b = 'FOR UPDATE'", true],
    ['SELECT a FROM t FOR UPDATE', false],
    ["SELECT 'FROM t'", false],
    ['SELECT 1 FROM information_schema.tables', false],
  ],
  hasSubquery: [
    ['(select max(a) from t)', true],
    ['"select" || \'select\' -- select', false],
    ['[select]', false, 'sqlite'],
  ],
  isNonDeterministic: [
    [' WHERE ("a" IN (1) OR NOT ("b" = \'now()\'))', false],
    [' WHERE random() < 0.5', true],
    [' WHERE "Lucky"(a)', true],
    [' WHERE a IN (SELECT 1)', true],
  ],
  tablesRead: [['(SELECT 1 FROM "s"."a b" JOIN c ON \'FROM d\' = e)', ['a b', 'c']]],
  assignedColumns: [
    ['größe = 1, ("a", /* x */ "b c") = (1, 2)', ['größe', 'a', 'b c']],
    [' "A" = 1, b=2 WHERE c = 3', ['a', 'b']],
    [' (a, "b") = (1, 2), c = \', d = 1\'', ['a', 'b', 'c']],
  ],
  soleEquality: [
    [' WHERE ("id" IN (:p0))', { column: '"id"', param: 'p0' }],
    [' WHERE `id` = :p0', { column: '`id`', param: 'p0' }, 'mysql'],
    [' WHERE "id" = :p0 OR 1 = 1', undefined],
  ],
  conflictUpdate: [
    ["('DO UPDATE SET') DO UPDATE SET a = 1", { before: "('DO UPDATE SET') ", setList: ' a = 1' }],
    ['(a) DO NOTHING', undefined],
  ],
  withoutValues: [
    ["INSERT INTO t VALUES ('a b')", 'INSERT INTO t '],
    ['INSERT INTO t VALUES (1); DELETE FROM u', 'INSERT INTO t VALUES (1); DELETE FROM u'],
    [
      "UPDATE a SET b = 'VALUES' WHERE c IN (SELECT 1 FROM t)",
      "UPDATE a SET b = 'VALUES' WHERE c IN (SELECT 1 FROM t)",
    ],
  ],
  switchesSchema: [
    ['SET LOCAL search_path = acme', true, 'postgres'],
    ["DO $$ BEGIN PERFORM set_config('search_path', 'acme', true); END $$", true, 'postgres'],
    ['/* tenant */ use acme', true, 'mysql'],
    ['SELECT a FROM t USE INDEX (b)', false],
  ],
  controls: [
    ['begin;', [{ kind: 'begin', isInDoubt: false }]],
    ['BEGIN; UPDATE t SET a = 1; COMMIT', [{ kind: 'begin', isInDoubt: true }]],
    ['COMMIT /* ; ROLLBACK */ AND CHAIN', [{ kind: 'commit', chains: true }]],
    ['SAVEPOINT "A; -- b"', [{ kind: 'savepoint', name: 'a; -- b' }]],
    ['ROLLBACK TO SAVEPOINT one; RELEASE one', ['rollback to', 'release'].map((kind) => ({ kind, name: 'one' }))],
    ['SAVEPOINT typeorm_1', []],
    ["SET @a = '; COMMIT'", []],
    ['CREATE TRIGGER a BEGIN SELECT 1; END', [{ kind: 'definition' }]],
    ['CREATE TEMPORARY TABLE t (a int)', []],
    ['LOCK TABLES t READ /*!32311 LOCAL */', [{ kind: 'lock tables' }], 'mysql'],
    ['LOCK TABLES `t`WRITE', [{ kind: 'lock tables' }], 'mysql'],
    [
      'BEGIN; /*!40101 SET a = 1 */; COMMIT',
      [
        { kind: 'begin', isInDoubt: true },
        { kind: 'commit', chains: false },
      ],
    ],
    ['LOCK TABLE t IN SHARE MODE', [], 'postgres'],
    ["SET autocommit = 'ON'", [{ kind: 'autocommit on' }], 'mysql'],
  ],
} as Record<string, [string, unknown, string?][]>;

describe('reading SQL text', () => {
  for (const [question, cases] of Object.entries(ANSWERS)) {
    it(`answers ${question}`, () => {
      for (const [sql, answer, databases = 'postgres mysql sqlite'] of cases)
        for (const database of databases.split(' '))
          expect(new READERS[database](sql)[question], `${database}: ${sql}`).to.deep.equal(answer);
    });
  }

  it('gives tokens that add up to the text', () => {
    for (const [sql] of Object.values(ANSWERS).flat())
      for (const Reader of Object.values(READERS))
        expect(Array.from(new Reader(sql).tokens(), ({ text }) => text).join('')).to.equal(sql);
  });

  it('answers for a string with millions of escapes', () => {
    for (const Reader of Object.values(READERS))
      for (const escape of ["''", '\\n'])
        expect(new Reader(`SELECT '${escape.repeat(10_000_000)}', pay(1)`).mayWrite).to.equal(true);
  });

  it("locks MySQL's subqueries, and nothing that only looks like one", () => {
    expect(lockSubqueries("a IN (SELECT b FROM t) OR c = '(SELECT d FROM t)'")).to.equal(
      "a IN (SELECT b FROM t\n LOCK IN SHARE MODE) OR c = '(SELECT d FROM t)'",
    );
  });

  it("makes parameters of the integers in SQLite's plain statements", () => {
    const form = reusable(
      new SqliteText('UPDATE "t 1" SET "a" = -5, "b" = ?, "c" = \' 7\', "d" = 1.5 WHERE "t"."id" IN (12)'),
    );
    expect(form.sql).to.equal('UPDATE "t 1" SET "a" = ?, "b" = ?, "c" = \' 7\', "d" = 1.5 WHERE "t"."id" IN (?)');
    expect(form.bind(['x'])).to.deep.equal([-5n, 'x', 12n]);
    for (const sql of ['UPDATE "t" SET "a" = "a" - 1', 'DELETE FROM "t" ORDER BY 1', 'UPDATE "t" SET "a" = 1 -- 2'])
      expect(reusable(new SqliteText(sql)), sql).to.equal(undefined);
  });
});
