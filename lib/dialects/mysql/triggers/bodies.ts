import { PAUSED } from '../../triggers/context';
import {
  MANIFEST,
  allOf,
  type Emission,
  type EventValue,
  insertHead,
  type RowSource,
  MOVED,
  type JsonMember,
} from '../../triggers/program';
import { groupBy, runsOf } from '../../../support/collections';
import { NOTES } from '../../../values/packing';
import { TriggerExpressions } from '../../triggers/expressions';

const TEXT = 'LONGTEXT CHARSET utf8mb4';

const MARK_OPENING = /'\{"\$rowkit":"sql","type":[^']*'/g;

const inCase = (conditions: readonly string[], statements: readonly string[]): string[] =>
  conditions.length === 0 ? [...statements] : [`IF ${allOf(conditions)} THEN`, ...statements, 'END IF;'];

const USUAL_COLUMN = /`(entity|rowId|event|details|previous)`(?=[,)])/g;

const transactionIdOf = ({ stamp }: Emission): EventValue =>
  stamp.find(({ field }) => field === 'transactionId') as EventValue;

/** Leaves the stamp to the event table's own trigger, which knows such an event by its lack of a transaction id. */
function insertOf(emission: Emission, shown: (value: EventValue) => string): { head: string; row: string } {
  const id = transactionIdOf(emission);
  const values = [...emission.values, ...(id.hasDefault ? [{ ...id, sql: 'NULL' }] : [])];
  return {
    head: insertHead(values, emission.into.sql).replace(USUAL_COLUMN, '$1'),
    row: `(${values.map(shown).join(', ')})`,
  };
}

const unlessRecorded = (token: string): string[] => (token ? [`NOT INSTR(flags, ${token})`] : []);

/** The events of one history share the test of its token, and their INSERT. An empty token has been tested already. */
function insertsOf(emissions: readonly Emission[], shown = ({ sql }: EventValue): string => sql): string[] {
  return [...groupBy(emissions, ({ token }) => token)].flatMap(([token, own]) => {
    const alike = runsOf(
      own.map((each) => insertOf(each, shown)),
      ({ head }) => head,
    );
    return inCase(
      unlessRecorded(token),
      alike.map((run) => `${run[0]?.head} VALUES ${run.map(({ row }) => row).join(', ')};`),
    );
  });
}

const isFixed = (token: string): boolean => !token || token.startsWith("'");

/**
 * INSERT … SELECT would hold the event table's counter while it waits for a row, and FOR UPDATE is refused where the
 * statement itself reads that table. So the rows are fetched one by one, under shared locks.
 */
function loopOver(emissions: readonly Emission[], { tables, where, guard }: RowSource, when: string[]): string[] {
  const needed = emissions.flatMap(({ values, token }) => [
    ...values.filter(({ ofRow }) => ofRow),
    ...(isFixed(token) ? [] : [{ sql: token, ofRow: 'text' }]),
  ]);
  const held = [...new Map(needed.map((each) => [each.sql, each])).values()];
  const variable = ({ sql }: { sql: string }): string => `v${held.findIndex((each) => each.sql === sql)}`;
  const fetched = emissions.map((each) => ({
    ...each,
    token: isFixed(each.token) ? each.token : variable({ sql: each.token }),
  }));
  const select = `SELECT ${held.map(({ sql }) => sql).join(', ')} FROM ${tables.join(' STRAIGHT_JOIN ')} WHERE ${allOf([...where, ...when])}`;
  return inCase(guard ? [guard] : [], [
    'BEGIN',
    ...Array.from(
      groupBy(held, ({ ofRow }) => ofRow),
      ([form, values]) => `DECLARE ${values.map(variable).join(', ')} ${form === 'bytes' ? 'LONGBLOB' : TEXT};`,
    ),
    `DECLARE reached CURSOR FOR ${select} LOCK IN SHARE MODE;`,
    'DECLARE EXIT HANDLER FOR NOT FOUND BEGIN END;',
    `OPEN reached; LOOP FETCH reached INTO ${held.map(variable).join(', ')};`,
    ...insertsOf(fetched, (value) => (value.ofRow ? variable(value) : value.sql)),
    'END LOOP; END;',
  ]);
}

function gathering({ changes, moves }: Emission, sql: TriggerExpressions): string[] {
  if (!changes) return [];
  const add = (variable: string, member: JsonMember): string =>
    `${variable} = ${sql.concat([variable, sql.member(member)])}`;
  const gather = (counting: boolean): string[] =>
    changes
      .filter(({ counts }) => counts === counting)
      .flatMap(({ when, details, previous }) =>
        inCase([when], [`SET ${add('now', details)}, ${add('was', previous)};`]),
      );
  return [
    `SET now = '', was = ''${moves ? `, ${MOVED} = ${moves}` : ''};`,
    ...gather(true),
    `SET changed = now <> '';`,
    ...gather(false),
  ];
}

/** Neighbours that apply to the same rows share their condition, and their loop. */
function statementsOf(emissions: readonly Emission[], sql: TriggerExpressions): string[] {
  return runsOf(emissions, (each) => (each.changes ? each : JSON.stringify([each.source, each.when]))).flatMap(
    (run) => {
      const [first] = run as [Emission];
      if (first.source) return loopOver(run, first.source, first.when);
      return [...gathering(first, sql), ...inCase(first.when, insertsOf(run))];
    },
  );
}

/** Leaves out the spaces that SQL does not need, and the quotes of a plain name after a dot, where even a reserved word needs none. */
function tightened(code: string): string {
  return code.replace(
    /(?<=\b(?:OLD|NEW|rk\d+)\.)`([A-Za-z]\w*)`(?!`)|('[^']*'|`[^`]*`)|(,) | (=|<=>|<>|[+%]) |(?<=NOT|VALUES|`) (?=\()/g,
    '$1$2$3$4',
  );
}

/** The body of a table's trigger. One that looks ahead at a cascade does nothing while foreign keys are switched off. */
export function bodyOf(emissions: readonly Emission[], looksAhead: boolean, sql: TriggerExpressions): string {
  // The manifest is no comment, which the `mysql` client would drop from a dump.
  const isOn = [`flags NOT IN ('${PAUSED}', '${MANIFEST}')`, ...(looksAhead ? ['@@foreign_key_checks'] : [])];
  const [first = '', ...others] = new Set(emissions.map(({ token }) => token));
  const common = others.length === 0 && (!looksAhead || isFixed(first)) ? first : '';
  const rest = emissions.map((each) => (common ? { ...each, token: '' } : each));
  const code = inCase([...isOn, ...unlessRecorded(common)], statementsOf(rest, sql)).join(' ');
  const marks = [...groupBy(code.match(MARK_OPENING) ?? [], String)]
    .filter(([, uses]) => uses.length > 1)
    .map(([mark]) => mark);
  const declarations = [
    `DECLARE flags BLOB DEFAULT IFNULL(@rowkit_flags, '');`,
    ...marks.map((mark, index) => `DECLARE m${index} TEXT CHARSET utf8mb4 DEFAULT ${mark};`),
    ...(emissions.some(({ changes }) => changes)
      ? [`DECLARE now, was ${TEXT};`, `DECLARE changed, ${MOVED} BOOL;`]
      : []),
  ];
  const short = code.replace(MARK_OPENING, (mark) => (marks.includes(mark) ? `m${marks.indexOf(mark)}` : mark));
  return tightened(`BEGIN ${declarations.join(' ')} ${short} END`);
}

/**
 * When a field of the stamp has its usual value, and that value. The server works out the constant parts of an expression
 * each time that it runs the statement, also those of a branch that is not taken, so the long form has a statement of its own.
 */
const USUAL_STAMP: Record<string, [when: string, sql: string]> = {
  context: [`CAST(@rowkit_context AS BINARY) = 'null'`, 'NULL'],
  transactionId: ['@rowkit_transaction_id IS NOT NULL', '@rowkit_transaction_id'],
};

function stampOf({ field, column, sql }: EventValue): string {
  const set = (value: string): string => `SET NEW.${column} = ${value};`;
  const [when, usual] = USUAL_STAMP[field] ?? [];
  return usual ? `IF ${when} THEN ${set(usual)} ELSE ${set(sql)} END IF;` : set(sql);
}

/** The body of the event table's trigger, which says who wrote the events of all the others, why and when. */
export function stampBodyOf(emission: Emission): string {
  const details = `NEW.${emission.values.find(({ field }) => field === 'details')?.column}`;
  const note = `CONCAT('{"${NOTES}":{"undoes":', JSON_QUOTE(CONVERT(@rowkit_undoes USING utf8mb4)), '}}')`;
  const statements = [
    ...emission.stamp.map(stampOf),
    ...inCase(['@rowkit_undoes IS NOT NULL'], [`SET ${details} = JSON_MERGE_PRESERVE(${details}, ${note});`]),
  ];
  return `BEGIN IF FALSE THEN DO '${MANIFEST}'; END IF; ${inCase([`IFNULL(NEW.${transactionIdOf(emission).column}, '') = ''`], statements).join(' ')} END`;
}

/** The event tables whose trigger a body counts on. Earlier releases stamped each event themselves. */
export function stampedTables(body: string): string[] {
  return body.includes('@rowkit_actor')
    ? []
    : Array.from(body.matchAll(/\bINSERT INTO (`.+?`) ?\(/g), ([, sql = '']) => sql);
}
