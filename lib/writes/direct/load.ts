import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import { OrmUtils } from 'typeorm/util/OrmUtils.js';
import { dataSourceOf } from '../../typeorm/internals';
import type { Subject } from '../statements/save-subject';
import { Bound, isSimpleKey, type Forms, type LoadForm } from './forms';

function entityOf(runner: QueryRunner, { metadata }: Forms, { fields }: LoadForm, row: ObjectLiteral): ObjectLiteral {
  const { driver } = dataSourceOf(runner);
  const entity = metadata.create(runner, { fromDeserializer: true }) as ObjectLiteral;
  for (const { alias, column } of fields)
    if (row[alias] !== undefined) column.setEntityValue(entity, driver.prepareHydratedValue(row[alias], column));
  return entity;
}

/** Reads the rows with which a `save()` compares its entities. `undefined`, with nothing done, unless all are simple. */
export function loadSubjects(runner: QueryRunner, forms: Forms, all: readonly Subject[]): Promise<void> | undefined {
  const { metadata, table, key } = forms;
  if (!key) return undefined;
  const byKey = new Map<string, Subject>();
  for (const subject of all) {
    if (subject.metadata !== metadata || !subject.entity || subject.databaseEntity) return undefined;
    if (!subject.identifier) continue;
    const value: unknown = subject.identifier[key.property];
    if (!isSimpleKey(value) || byKey.has(String(value))) return undefined;
    byKey.set(String(value), subject);
  }
  if (byKey.size === 0) return Promise.resolve();
  const form = all.some(({ entity }) => forms.holdsRelation(entity as ObjectLiteral))
    ? null
    : forms.load(byKey.size > 1);
  if (!form) return undefined;

  const [bound, keys] = [new Bound(table), [] as string[]];
  for (const { identifier } of byKey.values())
    keys.push(table.dialect.values.asTypeorm(identifier?.[key.property], bound));
  return runner.query(form.head + keys.join(', ') + form.tail, bound.values, true).then(({ records }: QueryResult) => {
    for (const row of records as ObjectLiteral[]) {
      const entity = entityOf(runner, forms, form, row);
      const subject = byKey.get(String(entity[key.property]));
      if (subject && OrmUtils.compareIds(subject.identifier, metadata.getEntityIdMap(entity)))
        subject.databaseEntity ??= entity;
    }
    for (const subject of byKey.values()) subject.databaseEntityLoaded = true;
  });
}
