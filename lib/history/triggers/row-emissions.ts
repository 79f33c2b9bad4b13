import type { Gathered, JsonMember, TriggerExpressions } from '../../dialects/triggers/expressions';
import { PAUSED } from '../../dialects/triggers/context';
import { allOf, anyOf, type EventValue } from '../../dialects/triggers/program';
import type { Column } from '../../schema/column';
import type { RowClass, Table } from '../../schema/table';
import { defaultsToNow } from '../../typeorm/internals';
import { REDACTED } from '../../values/encoded';
import { NOTES } from '../../values/packing';
import type { EventField } from '../events/event-columns';
import { FORMAT_VERSION } from '../events/row-event';
import type { Tracker } from '../tracking/tracker';
import { inStableOrder, triggerColumnOf } from './columns';
import { OLD_ROW, sqlTableOf, type Recording, type Recordings, type SqlChange, type SqlRow } from './recording';
import { rewriteToken, historyToken } from './tokens';

/** What an event is made of. Its name is an SQL expression. */
interface Parts {
  event: string;
  row: SqlRow;
  details: JsonMember[];
  changed?: Gathered;
  notes?: JsonMember[];
  when: (string | undefined)[];
  relation?: string;
}

/** Builds the SQL counterparts of the events that `recording/recorder.ts` makes. */
export class Emitter {
  constructor(readonly sql: TriggerExpressions) {}

  forRows(tracker: Tracker, { before, after }: SqlChange): Recordings {
    if (!before || !after)
      return { own: [this.whole(tracker, after ? 'insert' : 'delete', (after ?? before) as SqlRow)], moved: [] };
    const { table } = tracker;
    const identity = this.differences(
      [...table.keys, ...(table.discriminator ? [table.discriminator] : [])],
      before,
      after,
    );
    const moves = identity.length > 0 ? anyOf(identity) : undefined;
    const keys = this.differences(table.keys, before, after);
    const rekeyed = tracker.ignored.length > 0 ? [{ name: 'rekeyed', sql: `'true'`, when: anyOf(keys) }] : [];
    return {
      own: this.update(tracker, before, after, moves),
      moved: moves
        ? [this.whole(tracker, 'delete', before, moves), this.whole(tracker, 'insert', after, moves, rekeyed)]
        : [],
    };
  }

  /** The conditions that each of `columns` has changed, for those that can have. */
  differences(columns: readonly Column[], before: SqlRow, after: SqlRow): string[] {
    return columns
      .filter((column) => before(column) !== after(column))
      .map((column) => this.sql.differs(triggerColumnOf(column), before(column), after(column)));
  }

  /** The condition that a row is of the tracker's own class. */
  isOfClass({ table, rowClass }: Tracker, row: SqlRow): string | undefined {
    const { discriminator, classes } = table;
    if (!discriminator || classes.length === 1) return undefined;
    const kind = `COALESCE(${this.sql.keyText(triggerColumnOf(discriminator), row(discriminator))}, '')`;
    const list = (among: readonly RowClass[]): string =>
      among.map(({ metadata }) => this.sql.literal(String(metadata.discriminatorValue))).join(', ');
    return rowClass === classes[0] ? `${kind} NOT IN (${list(classes.slice(1))})` : `${kind} IN (${list([rowClass])})`;
  }

  value(column: Column, row: SqlRow): string {
    return this.sql.value(triggerColumnOf(column), row(column));
  }

  recording(tracker: Tracker, { event, row, details, changed, notes = [], when, relation }: Parts): Recording {
    const { sql } = this;
    const { events } = tracker;
    const undoes = {
      name: 'undoes',
      sql: sql.quote(sql.triggerContext.undoes),
      when: `${sql.triggerContext.undoes} IS NOT NULL`,
    };
    const all = [...notes, undoes];
    const needsNotes = all.every((note) => note.when) ? anyOf(all.map((note) => note.when as string)) : undefined;
    const field = (name: EventField, text: string, ofRow?: 'text'): EventValue => ({
      column: events.sql[name],
      sql: text,
      type: sql.typeOf?.(events.column[name].metadata),
      ofRow,
    });
    const values = [
      field('entity', sql.literal(tracker.name)),
      field('rowId', this.rowId(tracker.table, row), 'text'),
      field('event', event, changed && 'text'),
      field(
        'details',
        sql.object([...details, { name: NOTES, sql: sql.object(all), when: needsNotes }], changed?.details),
        'text',
      ),
      ...(changed ? [field('previous', sql.object([], changed.previous), 'text')] : []),
      field('actor', sql.triggerContext.actor),
      field('context', sql.triggerContext.context),
      field('transactionId', sql.triggerContext.transactionId),
      { column: events.sql.formatVersion, sql: String(FORMAT_VERSION) },
      { column: events.sql.triggeredOn, sql: sql.now(events.column.triggeredOn.metadata) },
      ...inStableOrder(events.table, events.added).flatMap((column) => this.added(tracker, column, row)),
    ];
    const isOn = `${sql.triggerContext.flags} <> '${PAUSED}' AND NOT ${sql.has(sql.triggerContext.flags, historyToken(tracker, relation))}`;
    return {
      tracker,
      relation,
      changes: changed?.changes,
      into: sqlTableOf(events.table),
      values,
      when: allOf([...when, `(${isOn})`]),
    };
  }

  private whole(
    tracker: Tracker,
    event: 'insert' | 'delete',
    row: SqlRow,
    when?: string,
    notes: JsonMember[] = [],
  ): Recording {
    return this.recording(tracker, {
      event: `'${event}'`,
      row,
      details: inStableOrder(tracker.table, tracker.recorded).map((column) => this.member(tracker, column, row)),
      notes: [...this.keyNote(tracker, row), ...notes],
      when: [when, this.isOfClass(tracker, row)],
    });
  }

  private update(tracker: Tracker, before: SqlRow, after: SqlRow, moves: string | undefined): Recording[] {
    const { sql } = this;
    const columns = inStableOrder(tracker.table, tracker.recorded).filter(
      (column) => before(column) !== after(column) && !tracker.table.keys.includes(column),
    );
    if (columns.every(({ isAutomatic }) => isAutomatic)) return [];
    const changed = (column: Column): string => {
      const rewritten = column.isExternal && before === OLD_ROW ? [sql.has(sql.flagsAlone, rewriteToken(column))] : [];
      return anyOf([...this.differences([column], before, after), ...rewritten]);
    };
    const changes = columns.map((column) => ({
      when: changed(column),
      details: sql.member(this.member(tracker, column, after)),
      previous: sql.member(this.member(tracker, column, before)),
      counts: !column.isAutomatic,
    }));
    const gathered = before === OLD_ROW ? sql.gather(changes) : sql.gatherInline(changes);
    const buried = columns.find(({ metadata }) => metadata.isDeleteDate);
    const event = buried
      ? `CASE WHEN NOT ${changed(buried)} THEN 'update' WHEN ${after(buried)} IS NULL THEN 'restore' WHEN ${before(buried)} IS NULL THEN 'soft_delete' ELSE 'update' END`
      : `'update'`;
    const recording = this.recording(tracker, {
      event,
      row: after,
      details: [],
      changed: gathered,
      notes: this.keyNote(tracker, after),
      when: [gathered.any, moves && `NOT ${moves}`, this.isOfClass(tracker, after)],
    });
    return [recording];
  }

  private member(tracker: Tracker, column: Column, row: SqlRow): JsonMember {
    const sql = tracker.redacts(column) ? this.sql.literal(JSON.stringify(REDACTED)) : this.value(column, row);
    return { name: column.property, sql };
  }

  /** The SQL counterpart of `keyNote`. */
  private keyNote(tracker: Tracker, row: SqlRow): JsonMember[] {
    const { keys } = tracker.table;
    if (!keys.some(({ kind }) => kind === 'instant')) return [];
    return [{ name: 'key', sql: this.sql.object(keys.map((column) => this.member(tracker, column, row))) }];
  }

  private rowId({ keys }: Table, row: SqlRow): string {
    const { sql } = this;
    const [only] = keys;
    const parts = keys.flatMap((column, index) => [
      index > 0 ? `','` : `'['`,
      sql.keyJson(triggerColumnOf(column), row(column)),
    ]);
    const text =
      only && keys.length === 1 ? sql.keyText(triggerColumnOf(only), row(only)) : sql.concat([...parts, `']'`]);
    const isShort = keys.length <= 4 && keys.every(({ kind }) => !['text', 'bytes', 'other'].includes(kind));
    return isShort ? text : sql.rowId(text);
  }

  /** The SQL counterpart of `EventTable.fallback`. Any other added column gets the database's default. */
  private added({ events, backLink }: Tracker, column: Column, row: SqlRow): EventValue | [] {
    const { metadata } = column;
    const [, own] = backLink.find(([link]) => link === column) ?? [];
    if (own) return { column: column.sql, sql: row(own), ofRow: own.kind === 'bytes' ? 'bytes' : 'text' };
    let sql: string | undefined;
    if (metadata.isDiscriminator) sql = this.sql.literal(String(events.metadata.discriminatorValue));
    else if (metadata.isVersion) sql = '1';
    else if (metadata.generationStrategy === 'uuid') sql = this.sql.uuid?.();
    else if (column.converter?.now && defaultsToNow(metadata)) sql = this.sql.now(metadata);
    return sql === undefined ? [] : { column: column.sql, sql };
  }
}
