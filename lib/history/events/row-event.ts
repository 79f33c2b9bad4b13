import type { ObjectLiteral } from 'typeorm';
import { RowkitError, show } from '../../errors';
import { brand } from '../../support/process-state';
import { canonicalUuid } from '../../values/uuid';

export const STATE_EVENTS: readonly string[] = ['insert', 'update', 'delete', 'soft_delete', 'restore', 'snapshot'];
export const LINK_EVENTS: readonly string[] = ['link', 'unlink'];
export const AUTOMATIC_EVENTS: readonly string[] = [...STATE_EVENTS, ...LINK_EVENTS];
export const BUILT_IN_EVENTS: readonly string[] = [...AUTOMATIC_EVENTS, 'erase'];

/** The version of the stored format that this release writes; see docs/reference/event-format.md. */
export const FORMAT_VERSION = 2;

/**
 * The base class of an event entity, whose table holds the history. It brings all the columns, in each database's own
 * types.
 *
 * ```ts
 * @Entity()
 * class AuditEvent extends RowEvent {}
 * // a loaded one: { entity: 'product', rowId: '1', event: 'update', details: { price: 25 }, previous: { price: 30 }, … }
 * ```
 *
 * List the subclass in the DataSource's `entities`. It may add columns, or declare one of these again to rename or
 * retype it.
 */
export abstract class RowEvent {
  /** The order of a row's events. */
  declare id: number;
  /** The tracked entity's table name, or its `name` option. */
  declare entity: string;
  /** A single key as text; a composite key as a JSON array. */
  declare rowId: string;
  /** `insert`, `update`, `delete`, `soft_delete`, `restore`, `link`, `unlink`, `snapshot`, `erase`, or a custom name. */
  declare event: string;
  /** By the database's clock. */
  declare triggeredOn: Date;
  /** Stored values by property path: all of them for an insert, delete or snapshot, the changed ones for an update. */
  declare details: ObjectLiteral | null;
  /** The old values of the changed columns. */
  declare previous: ObjectLiteral | null;
  declare actor: string | null;
  declare context: ObjectLiteral | null;
  /** The same for all events of one outermost transaction. */
  declare transactionId: string;
  /** Not selected by default. */
  declare formatVersion?: number;
  /** The whole row, on some events. It only makes reading faster. Not selected by default. */
  declare checkpoint?: ObjectLiteral | null;
}
brand(RowEvent, 'RowEvent');

/** In small letters. */
export function isUuid(id: unknown): id is string {
  return typeof id === 'string' && /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(id);
}

/** A transaction's id as a caller gave it. */
export function readTransactionId(given: unknown): string {
  const id = typeof given === 'string' ? canonicalUuid(given) : undefined;
  if (id) return id;
  throw new RowkitError(
    'INVALID_ARGUMENT',
    {},
    `${show(given)} is not a transaction id. Give an event's transactionId.`,
  );
}

export function isEventClass(target: unknown): boolean {
  return typeof target === 'function' && target.prototype instanceof RowEvent;
}
