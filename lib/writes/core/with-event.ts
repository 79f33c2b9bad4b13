import { type EmbeddedEvent, observersOf } from './observer';
import { type Selection, Table } from '../../schema/table';
import { Slot } from '../../support/process-state';
import type { DataSource, QueryResult } from 'typeorm';
import { Write } from './write';
import { Assignment } from './assignment';
import { canReturnOldRows } from './outcome';
import { Schema } from '../../schema/schema';
import { shortHash } from '../../dialects/triggers/program';
import type { Attempt } from '../../dialects/with-event';
import { ConnectionState } from '../../connection/state';
import { interceptedStatements } from '../../schema/trigger-support';

/** A prepared statement takes memory in each of the server's sessions, so only the first few that recur get a name. */
const MAX_NAMES = 100;
const USES_BEFORE_NAMING = 3;
const MAX_FORMS_OF_TABLE = 200;
const LONGEST_KEPT = 3000;
/** Each failure leaves a prepared statement behind, and a line in the server's log. */
const MAX_FAILURES = 10;

/** Could name a param, or hold a literal such as `'now'`, which a prepared statement would evaluate only once. */
const UNPREPARABLE = /[:$]|\b(now|today|tomorrow|yesterday)\b(?!\()/i;

/** A statement that holds its event. */
interface Form {
  sql: string;
  event: EmbeddedEvent;
  returned?: Selection;
  isPreparable?: boolean;
}

interface KnownForm extends Form {
  successes: number;
  failures: number;
  name?: string;
}

/** `null` where the general way must be taken. */
const FORMS = new Slot<Table, Map<string, KnownForm | null>>('statements-with-events');
const NAMING = new Slot<DataSource, { left: number }>('statement-names');

/** Whether a write to the table might hold its event. Nothing else may have to hear of it. */
export function mayHoldEvent(table: Table): boolean {
  return (
    !!table.dialect.rows.updateWithEvent &&
    table.keys.length === 1 &&
    observersOf(table).length === 1 &&
    table.sameTableEntities.length === 0 &&
    !table.usesTriggers
  );
}

export function isPreparable({ sql, needsRow }: Assignment): boolean {
  return !needsRow && (sql === undefined || !UNPREPARABLE.test(sql));
}

function nameOf(form: KnownForm, { dataSource, dialect }: Schema): string | undefined {
  const naming = NAMING.get(dataSource) ?? { left: dialect.traits.sharesOneConnection ? -1 : MAX_NAMES };
  NAMING.set(dataSource, naming);
  if (naming.left < 0 || form.isPreparable === false) return undefined;
  if (!form.name && form.successes >= USES_BEFORE_NAMING && naming.left > 0) {
    naming.left--;
    // Behind a pooler, another process may have prepared a statement under this name. It is then the same one.
    form.name = `rowkit_${shortHash(form.sql, 32)}`;
  }
  return form.name && `${form.name}_${form.failures}`;
}

/** One write, as `sendWithEvent` needs it. */
interface Sending {
  /** Names its form among those of the table. A long statement, which hardly recurs, is not kept. */
  id: string;
  form(): Form | undefined;
  values: unknown[];
  retreat: Attempt['retreat'];
}

function formFor(table: Table, sending: Sending): KnownForm | null {
  let forms = FORMS.get(table);
  if (!forms) FORMS.set(table, (forms = new Map()));
  const known = forms.get(sending.id);
  if (known !== undefined) return known;
  if (forms.size >= MAX_FORMS_OF_TABLE) for (const [id, form] of forms) if (!form?.name) forms.delete(id);
  const made = canReturnOldRows(table) ? sending.form() : undefined;
  const form = made ? { ...made, successes: 0, failures: 0 } : null;
  if (sending.id.length <= LONGEST_KEPT) forms.set(sending.id, form);
  return form;
}

/** Sends a write together with its event. Resolves to `undefined`, with nothing written, where the general way must be taken. */
export async function sendWithEvent(
  write: Write,
  table: Table,
  sending: Sending,
): Promise<{ result: QueryResult; form: Form } | undefined> {
  const form = formFor(table, sending);
  let own = form?.event.values(write);
  if (own instanceof Promise) own = await ConnectionState.of(write.runner).unlessStarved(own);
  if (!form || !own) return undefined;

  const attempt: Attempt = { name: nameOf(form, write.schema), retreat: sending.retreat };
  const values = sending.values.concat(own);
  interceptedStatements.set(values, { rewritten: [], attempt });
  const result = await write.runner.query(form.sql, values, true);
  if (attempt.failure === 'pooler') NAMING.set(write.schema.dataSource, { left: -1 });
  const isHopeless = attempt.failure === 'unfit' && (++form.failures >= MAX_FAILURES || form.successes === 0);
  if (isHopeless && sending.id.length <= LONGEST_KEPT) FORMS.get(table)?.set(sending.id, null);
  if (attempt.failure) return undefined;
  form.successes++;
  write.transaction.writeCount++;
  return { result, form };
}
