import { randomUUID } from 'node:crypto';
import type { EntityMetadata, QueryRunner } from 'typeorm';
import { Slot } from '../support/process-state';

/**
 * A call that is left to TypeORM, on a runner that nobody else has. The library keeps no state for that runner, and
 * tells triggers at most who is writing. Should anything ask for the runner's `ConnectionState` after all, the call stops being plain.
 */
export class PlainCall {
  uuid: string | undefined;

  constructor(
    /** The entities that it may write. */
    readonly entities: ReadonlySet<EntityMetadata>,
    readonly tellsTriggers: boolean,
    /** Set where its transaction has one write, for which triggers can make up an id by themselves. */
    private readonly needsNoId: boolean,
  ) {}

  /** The id of its transaction. */
  get id(): string | undefined {
    return this.needsNoId ? undefined : (this.uuid ??= randomUUID());
  }
}

export const PLAIN_CALL = new Slot<QueryRunner, PlainCall>('plain-call');
