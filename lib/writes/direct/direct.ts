import { InsertResult, UpdateResult, type ObjectLiteral, type QueryResult, type QueryRunner } from 'typeorm';
import { MAX_PARAMS } from '../../rows/read';
import type { Column } from '../../schema/column';
import { copyOf, isNil } from '../../support/collections';
import { dataSourceOf } from '../../typeorm/internals';
import { resultReader } from '../../typeorm/write-builder';
import type { Subject } from '../statements/save-subject';
import { Bound, isSimple, isSimpleKey, type Forms, type InsertForm, type UpdateForm } from './forms';

/** An UPDATE of the row that has a key. */
export interface DirectUpdate {
  form: UpdateForm;
  values: unknown[];
  key: unknown;
}

/** Sends the INSERTs of one phase. */
export interface Inserter {
  /** The SQL that stands for a value. */
  bind(value: unknown, bound: Bound): string;
  /** `sql` has no RETURNING yet. `rows` are its values, with the keys that were made for them. */
  send(sql: string, values: unknown[], form: InsertForm, rows: readonly ObjectLiteral[]): Promise<QueryResult>;
}

/** The column of each change, if all are simple. */
export function changedColumns(forms: Forms, { metadata, entity, changeMaps }: Subject): Column[] | undefined {
  if (metadata !== forms.metadata || !entity || changeMaps.length === 0) return undefined;
  const columns: Column[] = [];
  for (const { column: changed, value } of changeMaps) {
    const column = changed && forms.columns.get(changed.propertyPath);
    if (!column || column.metadata !== changed || !isSimple(value)) return undefined;
    columns.push(column);
  }
  return columns;
}

/** TypeORM does this to what a builder has read back, before it copies that to the entity. */
function hydrate(runner: QueryRunner, { metadata }: Forms, map: ObjectLiteral): ObjectLiteral {
  const { driver } = dataSourceOf(runner);
  for (const column of metadata.columns) {
    const value: unknown = column.getEntityValue(map);
    if (!isNil(value)) column.setEntityValue(map, driver.prepareHydratedValue(value, column));
  }
  return map;
}

export function plainInserter(runner: QueryRunner, { table }: Forms): Inserter {
  return {
    bind: (value, bound) => table.dialect.values.asTypeorm(value, bound),
    send: (sql, values, { returning }) => runner.query(returning ? `${sql} RETURNING ${returning}` : sql, values, true),
  };
}

/** Runs the inserts of a `save()`. `undefined`, with nothing done, unless all are simple. */
export function insertSubjects(
  runner: QueryRunner,
  forms: Forms,
  subjects: readonly Subject[],
  reloads: boolean,
  inserter: Inserter,
): Promise<void> | undefined {
  const form = forms.insert(reloads);
  if (!form || (form.takesMany && subjects.length * form.columns.length > MAX_PARAMS)) return undefined;
  for (const subject of subjects) if (!changedColumns(forms, subject)) return undefined;

  const insert = async (group: readonly Subject[]): Promise<void> => {
    const [bound, rows, locallyGenerated] = [new Bound(forms.table), [] as ObjectLiteral[], [] as ObjectLiteral[]];
    const bind = (value: unknown): string => inserter.bind(value, bound);
    let sql = form.parts[0] as string;
    for (const subject of group) {
      const [row, generated]: [ObjectLiteral, ObjectLiteral] = [{}, {}];
      for (const { column, value } of subject.changeMaps) row[column?.propertyName as string] = value;
      sql += (rows.length > 0 ? ', ' : '') + forms.tuple(form, row, generated, bind);
      if (form.makesUuids) Object.assign(row, (locallyGenerated[rows.length] = generated));
      rows.push((subject.insertedValueSet = row));
      subject.changeMaps = [];
    }
    const result = InsertResult.from(await inserter.send(sql, bound.values, form, rows));
    if (reloads)
      await resultReader(runner, form.makesUuids ? copyOf(form.map, { locallyGenerated }) : form.map).insert(
        result,
        rows,
      );
    group.forEach((subject, index) => {
      const map = result.generatedMaps[index];
      subject.identifier = result.identifiers[index];
      subject.generatedMap = map && hydrate(runner, forms, map);
    });
  };
  return form.takesMany || subjects.length === 1 ? insert(subjects) : inTurn(subjects, (subject) => insert([subject]));
}

async function inTurn<T>(items: readonly T[], run: (item: T, index: number) => Promise<unknown>): Promise<void> {
  for (let index = 0; index < items.length; index++) await run(items[index] as T, index);
}

export function sendUpdate(
  runner: QueryRunner,
  forms: Forms,
  { form, values, key }: DirectUpdate,
): Promise<QueryResult> {
  const bound = new Bound(forms.table);
  const sql = forms.fill(form, values, key, (value) => forms.table.dialect.values.asTypeorm(value, bound));
  return runner.query(sql, bound.values, true);
}

/** Runs the updates of a `save()`, in its transaction. `undefined`, with nothing done, unless all are simple. */
export function updateSubjects(
  runner: QueryRunner,
  forms: Forms,
  subjects: readonly Subject[],
  reloads: boolean,
): Promise<unknown> | undefined {
  const updates: DirectUpdate[] = [];
  for (const subject of subjects) {
    const columns = changedColumns(forms, subject);
    const key: unknown = forms.key && subject.identifier?.[forms.key.property];
    const form = columns && isSimpleKey(key) && forms.update(reloads ? 'save' : 'save without reload', columns);
    if (!form) return undefined;
    updates.push({ form, values: subject.changeMaps.map(({ value }) => value), key });
  }

  const update = async (subject: Subject, index: number): Promise<void> => {
    const direct = updates[index] as DirectUpdate;
    subject.changeMaps = [];
    const sent = await sendUpdate(runner, forms, direct);
    if (!direct.form.reloads) return;
    const result = UpdateResult.from(sent);
    await resultReader(runner, direct.form.map).update(result, [subject.identifier as ObjectLiteral]);
    const [map] = result.generatedMaps;
    if (map) subject.generatedMap = { ...subject.generatedMap, ...hydrate(runner, forms, map) };
  };
  if (subjects.length === 1) return update(subjects[0] as Subject, 0);
  // `pg` deprecates a query that is sent while another runs. The other drivers keep a queue, which saves them time.
  return dataSourceOf(runner).options.type === 'postgres'
    ? inTurn(subjects, update)
    : Promise.all(subjects.map(update));
}
