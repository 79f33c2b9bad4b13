import type { EntityTarget, ObjectLiteral, QueryRunner } from 'typeorm';
import { EntityPersistExecutor } from 'typeorm/persistence/EntityPersistExecutor.js';
import { Subject as SubjectClass } from 'typeorm/persistence/Subject.js';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor.js';
import { schemaOf, type Schema } from '../schema/schema';
import { isObject } from '../support/collections';
import { Slot } from '../support/process-state';
import { dataSourceOf } from '../typeorm/internals';
import { wrap } from '../typeorm/wrap';
import { Write } from '../writes/core/write';
import { bulkUpdate } from '../writes/save/bulk-update';
import { SaveBatch } from '../writes/save/save-batch';
import { PHASE, SavePhase } from '../writes/save/save-phase';
import { removedKeys, SubjectLists, type Subject } from '../writes/statements/save-subject';
import { receiveValues } from './conversion';
import { activeSchema } from './migrations';
import { settleShorthand } from './save-diff';
import { withCallers } from './call-stack';
import { ConnectionLock } from '../connection/lock';
import {
  transactionOf,
  withRunner,
  lockOn,
  carriesLock,
  ConnectionState,
  runPlainly,
  leavePlainCall,
} from '../connection/state';
import { openAtomicScope } from '../connection/atomic-scope';
import { AtomicScope, START_AGAIN } from '../connection/transaction';
import { saveNeedsRows, isListenedTo, planPlainCall, planRecordedCall } from '../writes/plan';
import { reachOf, isSelfContained, type Reach } from '../writes/reach';
import { commitsByItself } from '../connection/raw-transaction';
import { PLAIN_CALL, type PlainCall } from '../connection/plain-call';
import { insertSubjects, plainInserter, updateSubjects } from '../writes/direct/direct';
import { Forms } from '../writes/direct/forms';
import { RecordedCall } from '../writes/direct/recorded-call';
import { mayWriteDirectly } from '../typeorm/unpatched';

interface Persister {
  queryRunner?: QueryRunner;
  target?: EntityTarget<ObjectLiteral>;
  entity: unknown;
  mode: string;
  options?: object;
}

interface Executor extends SubjectLists {
  queryRunner: QueryRunner;
  options?: { listeners?: boolean; reload?: boolean };
  hasExecutableOperations: boolean;
  allSubjects: Subject[];
}

/** One call of `save`, `remove`, `softRemove` or `recover`. With `chunk` it has several executors. */
interface Call {
  schema: Schema;
  lock: ConnectionLock;
  wasInTransaction: boolean;
  /** Those that have yet to start. TypeORM (0.3.20 to 1.1) may make them side by side, so this is not the order in which they run. */
  waiting: Set<Executor>;
  intercepted?: boolean;
  /** Set once its atomic scope may hold work: that of a phase, or of raw SQL that began the transaction unknown to TypeORM. */
  hasWritten?: boolean;
  scope?: AtomicScope;
  /** Under `transaction: false` we open our own, and commit it before the after-listeners, which count on that. */
  hasNoTransaction?: boolean;
}

const PHASE_OF = new Slot<Subject, SavePhase>('subject-phase');
const CALL = new Slot<ConnectionLock, Call>('save-call');

function callOf(executor: Executor): Call | undefined {
  const lock = lockOn(executor.queryRunner);
  return lock && CALL.get(lock);
}

/** Shows the entities' values to their converters, and returns what saving each of their tables could write. */
function receiveEntities(schema: Schema, entities: readonly unknown[], target: Persister['target']): Reach[] {
  const reaches: Reach[] = [];
  for (const entity of entities) {
    if (!isObject(entity)) continue;
    const type = target ?? entity.constructor;
    if (!schema.dataSource.hasMetadata(type)) continue;
    const table = schema.table(schema.dataSource.getMetadata(type));
    const reach = reachOf(schema, table, 'save');
    if (!reaches.includes(reach)) reaches.push(reach);
    receiveValues(table, entity);
    for (const key of table.keys) settleShorthand(key, entity);
  }
  return reaches;
}

/** Makes the executors of one call a single atomic scope, which a failure undoes whole. */
async function executeAtomically(call: Call, executor: Executor, execute: () => Promise<void>): Promise<void> {
  const { schema, lock } = call;
  const runner = executor.queryRunner;
  if (call.intercepted === undefined) {
    call.waiting = new Set([...call.waiting].filter(({ hasExecutableOperations }) => hasExecutableOperations));
    call.intercepted = [...call.waiting].some((each) => saveNeedsRows(schema, each));
    call.hasNoTransaction = !runner.isTransactionActive;
    // A transaction that TypeORM has just opened for this call is scope enough.
    if (call.intercepted && !call.hasNoTransaction) {
      if (call.wasInTransaction) call.scope = await openAtomicScope(runner);
      else transactionOf(runner).begunBy('one call');
    }
  }
  call.waiting.delete(executor);
  try {
    await execute();
    if (!call.intercepted || call.waiting.size > 0) return;
    if (lock.inner.isLocked) await lock.drain();
    if (call.scope) await call.scope.commit();
    else if (runner.isTransactionActive) await transactionOf(runner).confirm();
  } catch (error) {
    await lock.drain();
    await call.scope?.rollback();
    throw error;
  }
}

function hasListeners(schema: Schema, { allSubjects, options }: Executor): boolean {
  return (
    options?.listeners !== false &&
    allSubjects
      .map(({ metadata }) => schema.table(metadata))
      .some((table) => isListenedTo(table, 'before') || isListenedTo(table, 'after'))
  );
}

const PHASES = {
  executeInsertOperations: 'insertSubjects',
  executeUpdateOperations: 'updateSubjects',
  executeRemoveOperations: 'removeSubjects',
  executeSoftRemoveOperations: 'softRemoveSubjects',
  executeRecoverOperations: 'recoverSubjects',
} as const;

async function runPhase(
  call: Call,
  executor: Executor,
  order: readonly Subject[],
  execute: () => Promise<unknown>,
): Promise<void> {
  const { schema, lock, intercepted } = call;
  // Only now, so that the listeners before it run outside any transaction, as they would in plain TypeORM.
  if (intercepted && call.hasNoTransaction) call.scope ??= await openAtomicScope(executor.queryRunner);
  const write = intercepted ? new Write(schema, executor.queryRunner, { strategy: 'intercept' }) : undefined;
  // The app's code may have used the connection, unless the call is self-contained.
  const isUntouched = !call.hasWritten && carriesLock(executor.queryRunner);
  const retreat = isUntouched ? (call.scope?.retreat ?? START_AGAIN) : undefined;
  call.hasWritten = true;
  if (
    write &&
    order === executor.updateSubjects &&
    (await bulkUpdate(write, order, { reload: executor.options?.reload, retreat }))
  )
    return;
  const batch = write && new SaveBatch(write, order);
  if (order === executor.updateSubjects && order.some(({ metadata }) => schema.table(metadata).hasHooks)) {
    // TypeORM (0.3.20 to 1.1) hands out generated keys last, but a hook may need those of the rows just inserted.
    for (const { metadata, entity, generatedMap } of executor.insertSubjects) {
      if (entity && generatedMap) executor.queryRunner.manager.merge(metadata.target, entity, generatedMap);
    }
  }
  const phase = new SavePhase(executor.options?.listeners !== false, batch, batch && retreat);
  for (const subject of order) PHASE_OF.set(subject, phase);
  PHASE.set(lock, phase);
  try {
    await execute();
    await batch?.flush();
  } finally {
    // On some drivers `SubjectExecutor` (0.3.20 to 1.1) starts a phase's statements at once; none may outlive it.
    if (phase.turns.isLocked) await phase.turns.drain();
    if (lock.inner.isLocked) await lock.drain();
    PHASE.set(lock, undefined);
  }
}

/** Writes a phase of a plain call directly, where its subjects are simple. */
function runPlainPhase(
  plain: PlainCall,
  executor: Executor,
  order: readonly Subject[],
  execute: () => Promise<unknown>,
): Promise<unknown> {
  const { queryRunner: runner, options } = executor;
  const inserts = order === executor.insertSubjects;
  if (plain instanceof RecordedCall) {
    const intercept = (lock: ConnectionLock): Promise<void> => {
      const call = {
        schema: plain.schema,
        lock,
        wasInTransaction: false,
        intercepted: true,
        waiting: new Set<never>(),
      };
      return runPhase(call, executor, order, execute);
    };
    return plain
      .write(runner, order, inserts)
      .then((isDone) => (isDone ? undefined : leavePlainCall(runner).withLock(intercept, 'self-contained write')));
  }
  const table = schemaOf(dataSourceOf(runner))?.find((order[0] as Subject).metadata);
  const forms = table && runner.isTransactionActive && mayWriteDirectly(runner.manager) && Forms.of(table);
  if (!forms) return execute();
  const reloads = options?.reload !== false;
  if (inserts) return insertSubjects(runner, forms, order, reloads, plainInserter(runner, forms)) ?? execute();
  return (order === executor.updateSubjects && updateSubjects(runner, forms, order, reloads)) || execute();
}

function persist(schema: Schema, persister: Persister, execute: () => Promise<void>): Promise<void> {
  const { entity, mode, queryRunner: given } = persister;
  const entities: unknown[] = Array.isArray(entity) ? entity : [entity];
  const reaches = receiveEntities(schema, entities, persister.target);
  const selfContained = reaches.every((reach) => isSelfContained(schema, reach, given));
  const needsLibrary = reaches.some((reach) => reach.needsLibrary);
  const only = selfContained && !given && reaches.length === 1 && (mode === 'save' || !needsLibrary) && reaches[0];
  const mayRecord = mode === 'save' && !persister.options;
  const plain =
    only &&
    (planPlainCall(schema, only, only.writesOnce && entities.length === 1) ??
      (mayRecord && mayWriteDirectly(schema.dataSource.manager)
        ? planRecordedCall(schema, only, entities)
        : undefined));
  const running = plain && runPlainly(schema.dataSource, plain, (own) => ((persister.queryRunner = own), execute()));
  if (running) return running;

  const run = (runner: QueryRunner, lock: ConnectionLock): Promise<void> => {
    // Without a `Call`, the executors run as in plain TypeORM.
    if (!selfContained || needsLibrary) {
      const wasInTransaction = runner.isTransactionActive;
      const hasWritten = !wasInTransaction && !commitsByItself(ConnectionState.of(runner));
      CALL.set(lock, { schema, lock, wasInTransaction, hasWritten, waiting: new Set() });
    }
    persister.queryRunner = runner;
    return execute();
  };
  return withRunner(schema.dataSource, given, run, selfContained ? 'self-contained write' : 'write');
}

export function wrapPersistence(): void {
  wrap(EntityPersistExecutor.prototype, 'execute', async function (execute: (this: Persister) => Promise<void>) {
    const schema = activeSchema(dataSourceOf(this));
    if (!schema) return execute.call(this);
    try {
      await persist(schema, this, () => execute.call(this));
    } catch (error) {
      throw withCallers(error);
    }
  });

  // The constructor calls this, and all of a call's executors are made before the first one runs.
  wrap(SubjectExecutor.prototype, 'validate', function (validate: (this: Executor) => void) {
    callOf(this)?.waiting.add(this);
    validate.call(this);
  });

  wrap(SubjectExecutor.prototype, 'execute', function (execute: (this: Executor) => Promise<void>) {
    for (const { entity, identifier } of this.removeSubjects)
      if (entity && identifier) removedKeys.set(entity, identifier);
    const call = callOf(this);
    return call ? executeAtomically(call, this, () => execute.call(this)) : execute.call(this);
  });

  for (const [name, list] of Object.entries(PHASES)) {
    wrap(SubjectExecutor.prototype, name, function (execute: (this: Executor) => Promise<unknown>) {
      const order = this[list];
      if (order.length === 0) return execute.call(this);
      const plain = PLAIN_CALL.get(this.queryRunner);
      if (plain) return runPlainPhase(plain, this, order, () => execute.call(this));
      const call = callOf(this);
      if (!call) return execute.call(this);
      const phase = runPhase(call, this, order, () => execute.call(this));
      const isLast =
        call.hasNoTransaction &&
        (call.waiting.size === 0 || hasListeners(call.schema, this)) &&
        Object.values(PHASES).findLast((each) => this[each].length > 0) === list;
      return isLast ? phase.then(() => call.scope?.commit()).then(() => void (call.scope = undefined)) : phase;
    });
  }

  wrap(SubjectClass.prototype, 'createValueSetAndPopChangeMap', function (create: (this: Subject) => ObjectLiteral) {
    const values = create.call(this);
    PHASE_OF.get(this)?.subjects.set(values, this);
    return values;
  });
}
