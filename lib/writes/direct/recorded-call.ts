import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { PlainCall } from '../../connection/plain-call';
import { leavePlainCall } from '../../connection/state';
import { START_AGAIN, Transaction } from '../../connection/transaction';
import type { Tuple } from '../../dialects/rows';
import type { Schema } from '../../schema/schema';
import type { StoredRow } from '../../schema/table';
import { publish } from '../core/publish';
import { mayHoldEvent } from '../core/with-event';
import { Write } from '../core/write';
import { bulkUpdate } from '../save/bulk-update';
import { insertReturning } from '../statements/insert-returning';
import type { Subject } from '../statements/save-subject';
import { changedColumns, insertSubjects, type Inserter } from './direct';
import type { Bound, Forms, InsertForm } from './forms';

const NO_ENTITIES = new Set<never>();

/** A write on the runner of a plain call, whose transaction is known to that call alone. */
class PlainWrite extends Write {
  constructor(
    schema: Schema,
    runner: QueryRunner,
    private readonly own: Transaction,
  ) {
    super(schema, runner, { strategy: 'direct', saving: true });
  }

  override get transaction(): Transaction {
    return this.own;
  }
}

/** Notes what the statements of one phase inserted, to publish it together. */
class RecordingInserter implements Inserter {
  private readonly returned: StoredRow[] = [];
  private readonly newKeys: Tuple[] = [];
  private retreat: string | undefined;

  constructor(
    private readonly write: Write,
    private readonly forms: Forms,
  ) {
    if (mayHoldEvent(forms.table)) this.retreat = START_AGAIN;
  }

  bind(value: unknown, bound: Bound): string {
    const { values } = this.write.dialect;
    return typeof value === 'number' ? values.param(value, bound) : values.asTypeorm(value, bound);
  }

  async send(sql: string, values: unknown[], form: InsertForm, rows: readonly ObjectLiteral[]): Promise<QueryResult> {
    const { write, retreat, returned, newKeys } = this;
    const { table, key } = this.forms;
    const returns = write.dialect.inserts.insertReturns(form.returning !== '');
    const givenKeys = (): Tuple[] | undefined => {
      const keys = rows.map((row): Tuple => [key && form.columns.includes(key) && (row[key.property] as unknown)]);
      return keys.every(([each]) => each) ? keys : undefined;
    };
    this.retreat = undefined;
    if (returns === 'nothing') {
      const result = await write.send(sql, values);
      const counted = (): Promise<string[]> => write.dialect.inserts.generatedKeys(write.runner, result, rows.length);
      for (const tuple of givenKeys() ?? (await counted()).map((each) => [each])) newKeys.push(tuple);
      return result;
    }
    const outcome = await insertReturning(write, table, {
      count: rows.length,
      theirs: form.returning,
      readsRows: returns === 'row',
      expects: 'its count',
      plain: retreat ? { sql, values, columns: form.columns, retreat } : undefined,
      send: (finish) => write.send(finish(sql), values),
      givenKeys,
    });
    for (const row of (!outcome.isRecorded && outcome.keys) || []) {
      if (outcome.storedRows) returned.push(row);
      else newKeys.push(table.tuple(row));
    }
    return outcome.result;
  }

  publish(): Promise<unknown> | undefined {
    const { write, forms, returned, newKeys } = this;
    return returned.length + newKeys.length > 0 ? publish(write, forms.table, { returned, newKeys }) : undefined;
  }
}

/** A plain call that records its own rows: a `save()` of one entity, or of new ones, which has a single phase. */
export class RecordedCall extends PlainCall {
  constructor(
    readonly schema: Schema,
    private readonly forms: Forms,
    tellsTriggers: boolean,
  ) {
    // No builder is a part of it, so that none can write unseen.
    super(NO_ENTITIES, tellsTriggers, false);
  }

  /** Runs that phase. Resolves to false, with nothing written, where the general way must be taken. */
  async write(runner: QueryRunner, subjects: readonly Subject[], inserts: boolean): Promise<boolean> {
    const { forms } = this;
    const write = new PlainWrite(this.schema, runner, Transaction.ofPlainCall(runner, this.id));
    if (inserts) {
      const inserter = new RecordingInserter(write, forms);
      const inserting = insertSubjects(runner, forms, subjects, true, inserter);
      if (!inserting) return false;
      await inserting;
      await inserter.publish();
    } else if (!changedColumns(forms, subjects[0] as Subject)) return false;
    else if (!(await bulkUpdate(write, subjects, { retreat: START_AGAIN }))) return false;
    for (const [name, participant] of write.transaction.participants)
      leavePlainCall(runner).transaction.join(name, () => participant);
    return true;
  }
}
