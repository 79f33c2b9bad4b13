import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { Slot } from '../../support/process-state';
import type { Subject } from '../statements/save-subject';
import type { SaveBatch } from './save-batch';
import { ConnectionLock, Mutex } from '../../connection/lock';
import { lockOn } from '../../connection/state';

/** The inserts, the updates or the deletes of one `save()` or `remove()`. */
export class SavePhase {
  /** The subject behind each set of values that TypeORM has made for a statement. */
  readonly subjects = new Map<ObjectLiteral, Subject>();
  /** TypeORM starts a phase's statements at once on some drivers. They take turns here. */
  readonly turns = new Mutex();
  private failure: { error: unknown } | undefined;

  constructor(
    /** False under `listeners: false`. */
    readonly listeners: boolean,
    /** Present where the whole call is one atomic scope, whose rows the library reads. */
    readonly batch: SaveBatch | undefined,
    /** That of the call's atomic scope, until a statement has run in it. */
    public retreat: string | undefined,
  ) {}

  /** Runs one of its statements, unless another has failed meanwhile. */
  async run<T>(statement: () => Promise<T>): Promise<T> {
    const waiting = this.turns.acquire();
    if (waiting) await waiting;
    try {
      if (this.failure) throw this.failure.error;
      return await statement();
    } catch (error) {
      this.failure ??= { error };
      throw error;
    } finally {
      this.retreat = undefined;
      this.turns.release();
    }
  }
}

/** Set while a `save()` issues its statements. It cannot be passed through TypeORM to a builder's `execute()`, so the lock carries it. */
export const PHASE = new Slot<ConnectionLock, SavePhase>('save-phase');

/** The phase that the running code belongs to. */
export function currentPhase(runner: QueryRunner): SavePhase | undefined {
  const lock = lockOn(runner);
  return lock && PHASE.get(lock);
}
