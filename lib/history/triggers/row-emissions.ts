import type { Gathered, TriggerExpressions } from '../../dialects/triggers/expressions';
import {
  anyOf,
  type EventValue,
  type ColumnChange,
  MOVED,
  type JsonMember,
  allOf,
} from '../../dialects/triggers/program';
import type { Column } from '../../schema/column';
import type { RowClass, Table } from '../../schema/table';
import { defaultsToNow } from '../../typeorm/internals';
import { REDACTED } from '../../values/encoded';
import { NOTES } from '../../values/packing';
import type { EventField } from '../events/event-columns';
import { FORMAT_VERSION } from '../events/row-event';
import type { Tracker } from '../tracking/tracker';
import { inStableOrder, triggerColumnOf } from './columns';
import {
  OLD_ROW,
  sqlTableOf,
  type Recording,
  type Recordings,
  type SqlChange,
  type SqlRow,
  NEW_ROW,
} from './recording';
import { rewriteToken, historyToken } from './tokens';
import { type ClassGroup, columnsOf, type GroupColumn } from './class-groups';

/** What an event is made of. Its name is an SQL expression. */
interface Parts {
  event: string;
  row: SqlRow;
  details: JsonMember[];
  /** Members that come before `details`. */
  gathered?: string;
  previous?: string;
  changes?: readonly ColumnChange[];
  notes?: JsonMember[];
  when: (string | undefined)[];
  relation?: string;
}

/** Builds the SQL counterparts of the events that `recording/recorder.ts` makes. */
export class Emitter {
  constructor(readonly sql: TriggerExpressions) {}

  /** `isAlone` says that no other group records the table. */
  forRows(group: ClassGroup, { before, after }: SqlChange, isAlone: boolean): Recordings {
    if (!before || !after)
      return { own: [this.whole(group, after ? 'insert' : 'delete', (after ?? before) as SqlRow)], moved: [] };
    const [{ table, ignored }] = group;
    const identity = this.differences(
      [...table.keys, ...(table.discriminator ? [table.discriminator] : [])],
      before,
      after,
    );
    const moves = identity.length > 0 ? anyOf(identity) : undefined;
    const keys = this.differences(table.keys, before, after);
    const rekeyed = ignored.length > 0 ? [{ name: 'rekeyed', sql: this.sql.constant(true), when: anyOf(keys) }] : [];
    const update = this.update(group, before, after, moves);
    if (!moves) return { own: update, moved: [] };
    if (this.sql.gathersMoves && before === OLD_ROW && isAlone && update.length > 0)
      return { own: this.updateOrMove(group, moves, rekeyed), moved: [] };
    return {
      own: update,
      moved: [this.whole(group, 'delete', before, moves), this.whole(group, 'insert', after, moves, rekeyed)],
    };
  }

  /** The conditions that each of `columns` has changed, for those that can have. */
  differences(columns: readonly Column[], before: SqlRow, after: SqlRow): string[] {
    return columns
      .filter((column) => before(column) !== after(column))
      .map((column) => this.sql.differs(triggerColumnOf(column), before(column), after(column)));
  }

  /** The condition that a row is of one of the trackers' classes. A row of no known class counts as one of the first. */
  isOfClass(trackers: readonly Tracker[] | undefined, row: SqlRow): string | undefined {
    const table = trackers?.[0]?.table;
    if (!table || trackers.length === table.classes.length) return undefined;
    const own = trackers.map(({ rowClass }) => rowClass);
    const isFirst = own.includes(table.classes[0] as RowClass);
    const listed = table.classes.filter((each) => own.includes(each) !== isFirst);
    return `${this.classOf(table, row)} ${isFirst ? 'NOT IN' : 'IN'} (${listed.map((each) => this.classText(each)).join(', ')})`;
  }

  value(column: Column, row: SqlRow): string {
    return this.sql.value(triggerColumnOf(column), row(column));
  }

  recording(group: ClassGroup, parts: Parts): Recording {
    const [tracker] = group;
    const { event, row, details, gathered, previous, changes, when, relation } = parts;
    const { sql } = this;
    const { events } = tracker;
    const { actor, context, transactionId, undoes } = sql.triggerContext;
    const notes = [
      ...(parts.notes ?? []),
      ...(undoes ? [{ name: 'undoes', sql: sql.quote(undoes), when: `${undoes} IS NOT NULL` }] : []),
    ];
    const needsNotes = notes.every((note) => note.when) ? anyOf(notes.map((note) => note.when as string)) : undefined;
    const noted = notes.length > 0 ? [{ name: NOTES, sql: sql.object(notes), when: needsNotes }] : [];
    const field = (name: EventField, text: string, ofRow?: 'text'): EventValue => ({
      field: name,
      column: events.sql[name],
      sql: text,
      type: sql.typeOf?.(events.column[name].metadata),
      hasDefault: events.column[name].metadata.default !== undefined,
      ofRow,
    });
    return {
      trackers: group,
      relation,
      changes,
      into: sqlTableOf(events.table),
      values: [
        field('entity', sql.literal(tracker.name)),
        field('rowId', this.rowId(tracker.table, row), 'text'),
        field('event', event, event.startsWith("'") ? undefined : 'text'),
        field('details', sql.object([...details, ...noted], gathered), 'text'),
        ...(previous ? [field('previous', sql.object([], previous), 'text')] : []),
        ...inStableOrder(events.table, events.added).flatMap((column) => this.added(tracker, column, row)),
      ],
      stamp: [
        field('actor', actor),
        field('context', context),
        field('transactionId', transactionId),
        { ...field('formatVersion', String(FORMAT_VERSION)), type: undefined },
        { ...field('triggeredOn', sql.now(events.column.triggeredOn.metadata)), type: undefined },
      ],
      token: this.token(group, row, relation),
      when: when.filter((condition) => condition !== undefined),
    };
  }

  private classOf({ discriminator }: Table, row: SqlRow): string {
    return `COALESCE(${this.sql.keyText(triggerColumnOf(discriminator as Column), row(discriminator as Column))}, '')`;
  }

  private classText({ metadata }: RowClass): string {
    return this.sql.literal(String(metadata.discriminatorValue));
  }

  private token(group: ClassGroup, row: SqlRow, relation: string | undefined): string {
    const [{ table }] = group;
    const usual = group.find(({ rowClass }) => rowClass === table.classes[0]) ?? group[0];
    const of = (tracker: Tracker): string => `'${historyToken(tracker, relation)}'`;
    const cases = group
      .filter((each) => each !== usual)
      .map((each) => `WHEN ${this.classText(each.rowClass)} THEN ${of(each)}`);
    return cases.length > 0 ? `CASE ${this.classOf(table, row)} ${cases.join(' ')} ELSE ${of(usual)} END` : of(usual);
  }

  private whole(
    group: ClassGroup,
    event: 'insert' | 'delete',
    row: SqlRow,
    when?: string,
    notes: JsonMember[] = [],
  ): Recording {
    return this.recording(group, {
      event: `'${event}'`,
      row,
      details: columnsOf(group).map((each) => ({ ...this.member(each, row), when: this.isOfClass(each.classes, row) })),
      notes: [...this.keyNote(group, row), ...notes],
      when: [when, this.isOfClass(group, row)],
    });
  }

  private update(group: ClassGroup, before: SqlRow, after: SqlRow, moves: string | undefined): Recording[] {
    const { sql } = this;
    const { keys, discriminator } = group[0].table;
    const columns = columnsOf(group).filter(
      ({ column }) => before(column) !== after(column) && !keys.includes(column) && column !== discriminator,
    );
    if (columns.every(({ column }) => column.isAutomatic)) return [];
    const changes = columns.map((column) => this.change(column, before, after));
    const gathered = before === OLD_ROW ? sql.gather(changes) : sql.gatherInline(changes);
    return [this.updateEvent(group, { before, after }, gathered, moves)];
  }

  /** The update, and the two events of a changed key, for which it gathers every column. Each value's SQL then stands once. */
  private updateOrMove(group: ClassGroup, moves: string, rekeyed: JsonMember[]): Recording[] {
    const [before, after] = [OLD_ROW, NEW_ROW];
    const { keys, discriminator } = group[0].table;
    const changes = columnsOf(group).map((each): ColumnChange => {
      const change = this.change(each, before, after);
      const identifies = keys.includes(each.column) || each.column === discriminator;
      return {
        when: identifies ? MOVED : `${MOVED} OR ${change.when}`,
        details: { ...change.details, when: this.isOfClass(each.classes, after) },
        previous: { ...change.previous, when: this.isOfClass(each.classes, before) },
        counts: change.counts && !identifies,
      };
    });
    const gathered = this.sql.gather(changes);
    const whole = (event: string, row: SqlRow, members: string, notes: JsonMember[]): Recording =>
      this.recording(group, {
        event,
        row,
        details: [],
        gathered: members,
        notes: [...this.keyNote(group, row), ...notes],
        when: [MOVED, this.isOfClass(group, row)],
      });
    return [
      { ...this.updateEvent(group, { before, after }, gathered, MOVED), moves },
      whole(`'delete'`, before, gathered.previous, []),
      whole(`'insert'`, after, gathered.details, rekeyed),
    ];
  }

  private change(each: GroupColumn, before: SqlRow, after: SqlRow): ColumnChange {
    const { sql } = this;
    const { column, classes } = each;
    const rewritten = column.isExternal && before === OLD_ROW ? [sql.has(sql.flagsAlone, rewriteToken(column))] : [];
    return {
      when: allOf([
        anyOf([...this.differences([column], before, after), ...rewritten]),
        this.isOfClass(classes, after),
      ]),
      details: this.member(each, after),
      previous: this.member(each, before),
      counts: !column.isAutomatic,
    };
  }

  private updateEvent(
    group: ClassGroup,
    { before, after }: Required<SqlChange>,
    gathered: Gathered,
    moves: string | undefined,
  ): Recording {
    const buried = group[0].recorded.find((column) => column.metadata.isDeleteDate && before(column) !== after(column));
    const event = buried
      ? `CASE WHEN (${before(buried)} IS NULL) = (${after(buried)} IS NULL) THEN 'update' WHEN ${after(buried)} IS NULL THEN 'restore' ELSE 'soft_delete' END`
      : `'update'`;
    return this.recording(group, {
      event,
      row: after,
      details: [],
      gathered: gathered.details,
      previous: gathered.previous,
      changes: gathered.changes,
      notes: this.keyNote(group, after),
      when: [gathered.any, moves && `NOT ${moves}`, this.isOfClass(group, after)],
    });
  }

  private member({ column, isRedacted }: Omit<GroupColumn, 'classes'>, row: SqlRow): JsonMember {
    return { name: column.property, sql: isRedacted ? this.sql.constant(REDACTED) : this.value(column, row) };
  }

  /** The SQL counterpart of `keyNote`. */
  private keyNote([{ table }]: ClassGroup, row: SqlRow): JsonMember[] {
    const { keys } = table;
    if (!keys.some(({ kind }) => kind === 'instant')) return [];
    return [
      { name: 'key', sql: this.sql.object(keys.map((column) => this.member({ column, isRedacted: false }, row))) },
    ];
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
    if (own)
      return { field: 'link', column: column.sql, sql: row(own), ofRow: own.kind === 'bytes' ? 'bytes' : 'text' };
    let sql: string | undefined;
    if (metadata.isDiscriminator) sql = this.sql.literal(String(events.metadata.discriminatorValue));
    else if (metadata.isVersion) sql = '1';
    else if (metadata.generationStrategy === 'uuid') sql = this.sql.uuid?.();
    else if (column.converter?.now && defaultsToNow(metadata)) sql = this.sql.now(metadata);
    return sql === undefined ? [] : { field: 'added', column: column.sql, sql };
  }
}
