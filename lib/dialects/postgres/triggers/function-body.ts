import { PAUSED } from '../../triggers/context';
import {
  allOf,
  insertHead,
  MANIFEST,
  type Emission,
  type EventValue,
  type SqlTable,
  type TableProgram,
} from '../../triggers/program';
import { READ_COMMENT } from './comment';
import { tablePlaceholder } from './expressions';

/** Past this length, a statement's trigger context is kept in a setting, since finding it means copying and searching the statement for each row. */
const LONG_STATEMENT = 10_000;

const HELD_VALUES = 4;

const decoded = (part: string): string => `convert_from(decode(${part}, 'base64'), 'UTF8')`;
const setting = (name: string): string => `NULLIF(current_setting('rowkit.${name}', true), '')`;
const STAMP = 'CAST(extract(epoch FROM statement_timestamp()) AS text)';

const DIGEST = `left(encode(sha256(convert_to(concat(txid_current(), ' ', extract(epoch FROM now())), 'UTF8')), 'hex'), 32)`;
const OWN_ID = `CAST(CAST(overlay(overlay(${DIGEST} PLACING '4' FROM 13) PLACING '8' FROM 17) AS uuid) AS text)`;

/** Reads the statement's comment, or else the settings of another client. */
const READ_NOTE = `  rowkit_flags = ${setting('statement')};
  IF rowkit_flags IS NOT NULL THEN
    rowkit_flags = CASE WHEN split_part(rowkit_flags, '|', 1) = ${STAMP} THEN split_part(rowkit_flags, '|', 2) END;
  END IF;
  IF rowkit_flags IS NULL THEN
    rowkit_context = current_query();
${READ_COMMENT}
    IF octet_length(rowkit_context) > ${LONG_STATEMENT} THEN
      rowkit_context = set_config('rowkit.statement', concat(${STAMP}, '|', rowkit_flags), true);
    END IF;
  END IF;
  rowkit_note = string_to_array(rowkit_flags, ' ', '-');
  rowkit_flags = COALESCE(rowkit_note[2], '');
  IF rowkit_note[6] IS NULL THEN
    IF ${setting('flags')} = '${PAUSED}' THEN rowkit_flags = '${PAUSED}'; END IF;
    rowkit_actor = ${setting('actor')};
    rowkit_context = COALESCE(${setting('context')}, CAST(json_build_object('rowkit', 'sql', 'user', session_user) AS text));
    rowkit_transaction = ${setting('transaction_id')};
  ELSE
    rowkit_actor = ${decoded('rowkit_note[5]')};
    rowkit_context = NULLIF(${decoded('rowkit_note[6]')}, 'null');
    rowkit_transaction = rowkit_note[3];
  END IF;
  IF rowkit_transaction IS NULL THEN rowkit_transaction = ${OWN_ID}; END IF;`;

/** The SQLSTATE with which a trigger refuses a table that it was not made for. */
export const WRONG_SCHEMA = 'RK001';

/** Finds, in a function's definition, the table that it was made for. */
export const OWN_TABLE = /\$table\$(.*?)\$table\$/;

/**
 * The function names each event table with its schema, so once its schema has been renamed or copied, it would record
 * into another tenant's table. A partition may be in any schema.
 */
function refuseOtherSchema(table: SqlTable): string {
  const isOther = (schema: string): string =>
    `NOT starts_with($table$${tablePlaceholder(table)}$table$, ${schema} || '.')`;
  const parent = '(SELECT min(inhparent) FROM pg_inherits WHERE inhrelid = TG_RELID)';
  const root = `COALESCE(CAST(pg_partition_root(TG_RELID) AS oid), ${parent}, TG_RELID)`;
  return `  IF ${isOther('quote_ident(TG_TABLE_SCHEMA)')} AND rowkit_flags <> '${PAUSED}' THEN
    IF ${isOther(`(SELECT CAST(CAST(relnamespace AS regnamespace) AS text) FROM pg_class WHERE oid = ${root})`)} THEN
      RAISE EXCEPTION 'The typeorm-rowkit trigger on %.% was made for another schema', TG_TABLE_SCHEMA, TG_TABLE_NAME USING ERRCODE = '${WRONG_SCHEMA}';
    END IF;
  END IF;`;
}

/** Marks the part of a function that needs the trigger before a delete. */
export const BEFORE_DELETE = `TG_WHEN = 'BEFORE'`;

function statementsFor(emission: Emission, nameOf: (table: SqlTable) => string): string[] {
  const { values, when, changes, source } = emission;
  const head = insertHead(emission, nameOf(emission.into));
  const held = source ? [] : values.filter(({ ofRow, type }) => ofRow && type).slice(0, HELD_VALUES);
  const list = (shown: (value: EventValue) => string): string =>
    values.map((value) => (value.type ? `CAST(${shown(value)} AS ${value.type})` : shown(value))).join(', ');
  if (source)
    return [
      `${head} SELECT ${list(({ sql }) => sql)} FROM ${source.tables.join(', ')} WHERE ${allOf([...source.where, when])};`,
    ];
  return [
    ...(changes ? [`rowkit_details = ''; rowkit_previous = ''; rowkit_changed = false;`] : []),
    // Conditions are in brackets, or a THEN inside one would end it.
    ...(changes ?? []).map(
      ({ when: changed, details, previous, counts }) =>
        `IF (${changed}) THEN rowkit_details = rowkit_details || ${details}; rowkit_previous = rowkit_previous || ${previous};${counts ? ' rowkit_changed = true;' : ''} END IF;`,
    ),
    `IF (${when}) THEN`,
    // An assignment is prepared once in a transaction, and an INSERT for each row.
    ...held.map((value, index) => `  rowkit_value_${index} = ${value.sql};`),
    `  ${head} VALUES (${list((value) => (held.includes(value) ? `rowkit_value_${held.indexOf(value)}` : value.sql))});`,
    'END IF;',
  ];
}

/** Makes JSON that differs only in white space and the order of keys equal, for the function alone. */
function settleJson(column: string): string[] {
  const [before, after] = [`OLD.${column}`, `NEW.${column}`];
  const canonical = (value: string): string => `CAST(CAST(${value} AS jsonb) AS text)`;
  return [
    `IF CAST(${before} AS text) <> CAST(${after} AS text) THEN`,
    `  BEGIN IF ${canonical(before)} = ${canonical(after)} THEN ${after} = ${before}; END IF;`,
    '  EXCEPTION WHEN data_exception OR program_limit_exceeded OR statement_too_complex THEN NULL; END;',
    'END IF;',
  ];
}

/** The AFTER triggers of a cascade wait for those of the parent, so what must come first is recorded beforehand. */
export function beforeDelete({ emissions }: TableProgram): Emission[] {
  return [...emissions.beforeDelete, ...emissions.delete.filter(({ leads }) => leads)];
}

/** The body of the one function behind all of a table's triggers. */
export function functionBody(program: TableProgram, nameOf: (table: SqlTable) => string): string {
  const { emissions, jsonTexts } = program;
  const block = (list: readonly Emission[], first: readonly string[] = []): string =>
    [...first, ...list.flatMap((emission) => statementsFor(emission, nameOf)), 'NULL;']
      .map((line) => `    ${line}`)
      .join('\n');
  const early =
    beforeDelete(program).length > 0
      ? `\n  ELSIF ${BEFORE_DELETE} THEN\n${block(beforeDelete(program))}\n    RETURN OLD;`
      : '';
  return `
DECLARE
  rowkit_note text[];
  rowkit_flags text;
  rowkit_actor text;
  rowkit_context text;
  rowkit_transaction text;
  rowkit_details text;
  rowkit_previous text;
  rowkit_changed boolean;
${Array.from({ length: HELD_VALUES }, (_item, index) => `  rowkit_value_${index} text;\n`).join('')}BEGIN
  /* ${MANIFEST} */
${READ_NOTE}
${refuseOtherSchema(program.table)}
  IF TG_OP = 'UPDATE' THEN
${block([...emissions.move, ...emissions.update], jsonTexts.flatMap(settleJson))}
  ELSIF TG_OP = 'INSERT' THEN
${block(emissions.insert)}
  ELSIF TG_OP = 'TRUNCATE' THEN
    IF rowkit_flags = '${PAUSED}' THEN RETURN NULL; END IF;
    IF row_security_active(TG_RELID) OR current_setting('transaction_isolation') NOT LIKE 'read %' THEN
      RAISE EXCEPTION 'typeorm-rowkit cannot see every row that this TRUNCATE of % would remove. Use DELETE, or READ COMMITTED.', TG_TABLE_NAME;
    END IF;
    FOR OLD IN EXECUTE concat('SELECT * FROM ', CAST(TG_RELID AS regclass)) LOOP
${block(emissions.delete)}
    END LOOP;${early}
  ELSE
${block(emissions.delete.filter(({ leads }) => !leads))}
  END IF;
  RETURN NULL;
END
`;
}
