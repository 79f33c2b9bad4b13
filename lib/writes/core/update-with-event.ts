import { type EmbeddedEvent, observersOf } from './observer';
import { type Selection, Table, type StoredRow } from '../../schema/table';
import { Slot } from '../../support/process-state';
import type { DataSource, ObjectLiteral } from 'typeorm';
import { Write } from './write';
import { Column } from '../../schema/column';
import { needsOwnStatement } from './update-row';
import { Assignment, setClause } from './assignment';
import { canReturnOldRows } from './outcome';
import { Schema } from '../../schema/schema';
import { shortHash } from '../../dialects/triggers/program';
import type { Attempt } from '../../dialects/update-with-event';
import { remember } from '../../support/collections';
import { ConnectionState } from '../../connection/state';
import { interceptedStatements } from '../../schema/trigger-support';

/** A prepared statement takes memory in each of the server's sessions, so only the first few that recur get a name. */
const MAX_NAMES = 100;
const USES_BEFORE_NAMING = 3;
const MAX_FORMS_OF_TABLE = 200;
/** Each failure leaves a prepared statement behind, and a line in the server's log. */
const MAX_FAILURES = 10;

/** Could name a param, or hold a literal such as `'now'`, which a prepared statement would evaluate only once. */
const UNPREPARABLE = /[:$']/;

/** The statement for one SET list of a table. */
interface Form {
  sql: string;
  event: EmbeddedEvent;
  returned: Selection | undefined;
  successes: number;
  failures: number;
  name?: string;
}

/** `null` where the general way must be taken. */
const FORMS = new Slot<Table, Map<string, Form | null>>('updates-with-events');
const NAMING = new Slot<DataSource, { left: number }>('statement-names');

/** Whether an UPDATE of these columns by key might hold its event. It must be the table's only observer, and lock as the plain one does. */
export function mayHoldEvent(write: Write, table: Table, columns: readonly Column[]): boolean {
  return (
    !!table.dialect.rows.updateWithEvent &&
    table.keys.length === 1 &&
    observersOf(table).length === 1 &&
    table.sameTableEntities.length === 0 &&
    !table.usesTriggers &&
    !needsOwnStatement(write, table, columns)
  );
}

function formOf(
  table: Table,
  set: string,
  assignments: readonly Assignment[],
  reloaded: readonly Column[],
  params: number,
): Form | null {
  const event = observersOf(table)[0]?.embed?.(
    assignments.map(({ column }) => column),
    params,
  );
  if (!event || !canReturnOldRows(table)) return null;
  const returned = reloaded.length > 0 ? table.select([...table.keys, ...reloaded]) : undefined;
  const sql = table.dialect.rows.updateWithEvent?.({
    table: table.sql,
    set,
    key: table.dialect.names.placeholder(params - 1),
    bound: assignments.flatMap(({ column, sql: expression }) => (expression === undefined ? column.sql : [])),
    returned,
    event: event.parts,
  });
  return { sql: sql as string, event, returned, successes: 0, failures: 0 };
}

function nameOf(form: Form, { dataSource, dialect }: Schema): string | undefined {
  const naming = NAMING.get(dataSource) ?? { left: dialect.traits.sharesOneConnection ? -1 : MAX_NAMES };
  NAMING.set(dataSource, naming);
  if (naming.left < 0) return undefined;
  if (!form.name && form.successes >= USES_BEFORE_NAMING && naming.left > 0) {
    naming.left--;
    // Behind a pooler, another process may have prepared a statement under this name. It is then the same one.
    form.name = `rowkit_${shortHash(form.sql, 32)}`;
  }
  return form.name && `${form.name}_${form.failures}`;
}

export interface KeyedUpdate {
  assignments: readonly Assignment[];
  key: unknown;
  /** The columns that the caller needs of the row afterwards. */
  reloaded?: readonly Column[];
  retreat: Attempt['retreat'];
}

/** Updates a row and records that, in one statement. Resolves to `undefined`, with nothing written, where the general way must be taken. */
export async function updateWithEvent(
  write: Write,
  table: Table,
  { assignments, key, reloaded = [], retreat }: KeyedUpdate,
): Promise<{ affected: number; after?: StoredRow } | undefined> {
  if (assignments.some(({ sql, needsRow }) => needsRow || (sql !== undefined && UNPREPARABLE.test(sql))))
    return undefined;
  const values: unknown[] = [];
  const set = setClause(assignments, { add: (value) => write.dialect.names.placeholder(values.push(value) - 1) });
  values.push(key);
  const forms = FORMS.get(table) ?? new Map<string, Form | null>();
  FORMS.set(table, forms);
  const id = `${reloaded.length} ${set}`;
  if (!forms.has(id) && forms.size >= MAX_FORMS_OF_TABLE)
    for (const [other, form] of forms) if (!form?.name) forms.delete(other);
  const form = remember(forms, id, () => formOf(table, set, assignments, reloaded, values.length));
  let own = form?.event.values(write);
  if (own instanceof Promise) own = await ConnectionState.of(write.runner).unlessStarved(own);
  if (!form || !own) return undefined;

  const attempt: Attempt = { name: nameOf(form, write.schema), retreat };
  values.push(...own);
  interceptedStatements.set(values, { rewritten: [], attempt });
  const [row] = (await write.runner.query(form.sql, values, true)).records as ObjectLiteral[];
  if (attempt.failure === 'pooler') NAMING.set(write.schema.dataSource, { left: -1 });
  if (attempt.failure === 'unfit' && (++form.failures >= MAX_FAILURES || form.successes === 0)) forms.set(id, null);
  if (attempt.failure) return undefined;
  form.successes++;
  write.transaction.writeCount++;
  if (typeof row?.rowkit_row_id === 'string') form.event.written(write, row.rowkit_row_id);
  return { affected: row ? 1 : 0, after: row && form.returned?.read(row) };
}
