import { EntityManager, UpdateResult, type EntityTarget, type ObjectLiteral, type QueryRunner } from 'typeorm';
import { SubjectDatabaseEntityLoader } from 'typeorm/persistence/SubjectDatabaseEntityLoader.js';
import { PLAIN_CALL } from '../connection/plain-call';
import { carriesLock, runPlainly, withRunner } from '../connection/state';
import type { Column } from '../schema/column';
import { schemaOf, type Schema } from '../schema/schema';
import { isObject, isPlainObject } from '../support/collections';
import { dataSourceOf } from '../typeorm/internals';
import { mayLoadDirectly, mayWriteDirectly } from '../typeorm/unpatched';
import { replace } from '../typeorm/wrap';
import { updateKeyed } from '../writes/change/by-key';
import { Assignment, type Assignments } from '../writes/core/assignment';
import { Write } from '../writes/core/write';
import { sendUpdate } from '../writes/direct/direct';
import { Forms, isSimple, isSimpleKey } from '../writes/direct/forms';
import { loadSubjects } from '../writes/direct/load';
import { mayRecordDirectly, planPlainCall } from '../writes/plan';
import { isSelfContained, reachOf } from '../writes/reach';
import type { Subject } from '../writes/statements/save-subject';
import { interceptUpdate } from './builders';
import { withCallers } from './call-stack';
import { activeSchema } from './migrations';

/** An `update()` that gives simple values to the row that has a key. */
interface Simple {
  forms: Forms;
  call: 'id' | 'where';
  key: unknown;
  columns: Column[];
  values: unknown[];
}

function simpleUpdate(forms: Forms | null, criteria: unknown, given: ObjectLiteral): Simple | undefined {
  if (!forms?.key) return undefined;
  const isWhere = isPlainObject(criteria) && Object.keys(criteria).length === 1;
  const key: unknown = isWhere ? criteria[forms.key.property] : criteria;
  const [columns, values]: [Column[], unknown[]] = [[], []];
  for (const property in given) {
    const [column, value] = [forms.columns.get(property), given[property] as unknown];
    if (value === undefined) continue;
    if (!column?.metadata.isUpdate || !isSimple(value)) return undefined;
    columns.push(column);
    values.push(value);
  }
  return isSimpleKey(key) && columns.length > 0
    ? { forms, call: isWhere ? 'where' : 'id', key, columns, values }
    : undefined;
}

function builderFor({ forms: { metadata }, key, columns, values }: Simple): object {
  const given = Object.fromEntries(columns.map(({ property }, at) => [property, values[at]]));
  return dataSourceOf(metadata).createQueryBuilder().update<ObjectLiteral>(metadata.target).set(given).whereInIds(key);
}

/** `undefined`, with nothing done, where TypeORM must make the statement. */
function updateDirectly(schema: Schema, simple: Simple): Promise<UpdateResult> | undefined {
  const { forms, call, key, columns, values } = simple;
  const { table } = forms;
  const reach = reachOf(schema, table, 'statement');
  if (!isSelfContained(schema, reach, undefined)) return undefined;
  const plain = planPlainCall(schema, reach, true);
  const form = plain && forms.update(call, columns);
  if (form) {
    const send = (runner: QueryRunner): Promise<UpdateResult> =>
      sendUpdate(runner, forms, { form, values, key }).then((result) => UpdateResult.from(result));
    return runPlainly(schema.dataSource, plain, send);
  }
  if (!mayRecordDirectly(schema, reach)) return undefined;
  const given: Assignments = new Map(columns.map((column, at) => [column, Assignment.of(column, values[at])]));
  const record = (runner: QueryRunner): Promise<UpdateResult> => {
    const write = new Write(schema, runner, { strategy: 'by key' });
    return updateKeyed(write, table, given, key, () => interceptUpdate(builderFor(simple), table, write));
  };
  return withRunner(schema.dataSource, undefined, record, 'self-contained write');
}

type Update = (
  this: EntityManager,
  target: EntityTarget<ObjectLiteral>,
  criteria: unknown,
  given: unknown,
  options?: unknown,
) => Promise<UpdateResult>;

interface Loader {
  queryRunner: QueryRunner;
  subjects: Subject[];
}

export function wrapDirectWrites(): void {
  replace<(this: Loader, mode: string) => Promise<void>>(
    SubjectDatabaseEntityLoader.prototype,
    'load',
    (load) =>
      function (mode) {
        const { queryRunner: runner, subjects } = this;
        // No subscriber hears of the entities of a self-contained call.
        const first =
          mode === 'save' && subjects[0]?.identifier && (PLAIN_CALL.get(runner) ?? carriesLock(runner)) && subjects[0];
        const table = first && schemaOf(dataSourceOf(runner))?.find(first.metadata);
        const forms = table && mayLoadDirectly(runner.manager) && Forms.of(table);
        return (forms && loadSubjects(runner, forms, subjects)) || load.call(this, mode);
      },
  );

  replace<Update>(
    EntityManager.prototype,
    'update',
    (update) =>
      async function (target, criteria, given, options) {
        const dataSource = dataSourceOf(this);
        const isBare = !this.queryRunner && !options && isObject(given);
        const schema = isBare && dataSource.hasMetadata(target) ? activeSchema(dataSource) : undefined;
        const table = schema?.find(dataSource.getMetadata(target));
        const simple =
          table && mayWriteDirectly(this) && simpleUpdate(Forms.of(table), criteria, given as ObjectLiteral);
        const running = schema && simple && updateDirectly(schema, simple);
        if (!running) return await update.call(this, target, criteria, given, options);
        try {
          return await running;
        } catch (error) {
          throw withCallers(error);
        }
      },
  );
}
