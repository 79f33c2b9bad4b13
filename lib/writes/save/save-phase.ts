import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { Slot } from '../../support/process-state';
import type { Subject } from '../statements/save-subject';
import type { SaveBatch } from './save-batch';
import { ConnectionLock } from '../../connection/lock';

/** The inserts, the updates or the deletes of one `save()` or `remove()`. */
export class SavePhase {
  /** The subject behind each set of values that TypeORM has made for a statement. */
  readonly subjects = new Map<ObjectLiteral, Subject>();
  private failure: { error: unknown } | undefined;

  constructor(
    /** False under `listeners: false`. */
    readonly listeners: boolean,
    /** Present where the whole call is one atomic scope, whose rows the library reads. */
    readonly batch: SaveBatch | undefined,
  ) {}

  fail(error: unknown): void {
    this.failure ??= { error };
  }

  /** Stops a statement that was waiting for the connection lock while another failed. */
  throwIfFailed(): void {
    if (this.failure) throw this.failure.error;
  }
}

/** Set while a `save()` issues its statements. It cannot be passed through TypeORM to a builder's `execute()`, so the lock carries it. */
export const PHASE = new Slot<ConnectionLock, SavePhase>('save-phase');

/** The phase that the running code belongs to. */
export function currentPhase(runner?: QueryRunner): SavePhase | undefined {
  const lock = ConnectionLock.current();
  return lock && (!runner || lock.runner === runner) ? PHASE.get(lock) : undefined;
}
