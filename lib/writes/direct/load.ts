import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { OrmUtils } from 'typeorm/util/OrmUtils.js';
import { dataSourceOf } from '../../typeorm/internals';
import type { Subject } from '../statements/save-subject';
import { Bound, isSimpleKey, type Forms } from './forms';
import { Select } from './select';

const KEYS = /:orm_param_0(?:, :orm_param_1)?/;

function selectOf(forms: Forms, takesMany: boolean): Select | null {
  const { metadata } = forms;
  return Select.of(forms, takesMany ? 'save many' : 'save', () =>
    dataSourceOf(metadata)
      .createQueryBuilder<ObjectLiteral>(metadata.target, metadata.targetName)
      .setFindOptions({ loadEagerRelations: false, withDeleted: true })
      .whereInIds(takesMany ? ['0', '1'] : ['0']),
  );
}

/** Reads the rows with which a `save()` compares its entities. `undefined`, with nothing done, unless all are simple. */
export function loadSubjects(runner: QueryRunner, forms: Forms, all: readonly Subject[]): Promise<void> | undefined {
  const { metadata, table, key } = forms;
  // A listener may load a lazy relation, which must be on the runner of the `save()`.
  if (!key || metadata.afterLoadListeners.length > 0) return undefined;
  const byKey = new Map<string, Subject>();
  for (const subject of all) {
    if (subject.metadata !== metadata || !subject.entity || subject.databaseEntity) return undefined;
    if (!subject.identifier) continue;
    const value: unknown = subject.identifier[key.property];
    if (!isSimpleKey(value) || byKey.has(String(value))) return undefined;
    byKey.set(String(value), subject);
  }
  if (byKey.size === 0) return Promise.resolve();
  const select =
    !all.some(({ entity }) => forms.holdsRelation(entity as ObjectLiteral)) && selectOf(forms, byKey.size > 1);
  if (!select) return undefined;

  const [bound, keys] = [new Bound(table), [] as string[]];
  for (const { identifier } of byKey.values())
    keys.push(table.dialect.values.asTypeorm(identifier?.[key.property], bound));
  const sql = select.sql.replace(KEYS, () => keys.join(', '));
  return select.load(runner, sql, bound.values).then((entities) => {
    for (const entity of entities) {
      const subject = byKey.get(String(entity[key.property]));
      if (subject && OrmUtils.compareIds(subject.identifier, metadata.getEntityIdMap(entity)))
        subject.databaseEntity ??= entity;
    }
    for (const subject of byKey.values()) subject.databaseEntityLoaded = true;
  });
}
