import { inspect } from 'node:util';
import { brand } from './support/process-state';

export type RowkitErrorCode =
  | 'COLUMN_RETYPED'
  | 'CONNECTION_BUSY'
  | 'CONSUMER_STOPPED'
  | 'CORRUPT_VALUE'
  | 'ERASE_FAILED'
  | 'EVENT_TOO_LARGE'
  | 'FILE_KEY_TAKEN'
  | 'FILE_MISSING'
  | 'FILE_NOT_KEPT'
  | 'FILE_TOO_LARGE'
  | 'FILE_TYPE_REFUSED'
  | 'HOOK_RECURSION'
  | 'INVALID_ARGUMENT'
  | 'INVALID_CONFIGURATION'
  | 'INVALID_EVENT'
  | 'INVALID_FILE'
  | 'INVALID_FILE_KEY'
  | 'INVALID_KEY'
  | 'INVALID_TIME'
  | 'INVALID_VALUE'
  | 'NEXT_NOT_CALLED'
  | 'NOT_INFLATED'
  | 'NOT_TRACKED'
  | 'ROWS_HIDDEN'
  | 'ROW_NOT_FOUND'
  | 'SEAL_BROKEN'
  | 'SUBSCRIBER_MISSING'
  | 'TRANSACTION_ABORTED'
  | 'TRANSACTION_NOT_FOUND'
  | 'TRIGGERS_OUTDATED'
  | 'UNDO_CONFLICT'
  | 'UNKNOWN_FORMAT'
  | 'UNKNOWN_PROPERTY'
  | 'UNSUPPORTED_DRIVER'
  | 'UNSUPPORTED_TYPEORM'
  | 'UNSUPPORTED_WRITE'
  | 'VALUE_NOT_RECORDED'
  | 'WRITE_CONFLICT';

/** What an error is about. */
export interface Place {
  entity?: string;
  property?: string;
}

/** A row that is in the way of an undo or a revert. */
export interface RowConflict {
  /** The entity's class name. */
  entity: string;
  rowId: string;
  /** The rest of a sentence about the row, such as `has a later change of price`. It holds no stored value. */
  problem: string;
  /** The row with which `problem` ends, such as one that refers to this row. */
  other?: { entity: string; rowId: string };
}

/**
 * The class of every error that the library raises itself.
 *
 * ```ts
 * if (error instanceof RowkitError) console.log(error.code); // 'UNDO_CONFLICT'
 * ```
 *
 * Match on `code`, since a message may be reworded in any release.
 */
export class RowkitError extends Error {
  override readonly name = 'RowkitError';
  readonly code: RowkitErrorCode;
  readonly entity: string | undefined;
  readonly property: string | undefined;
  /** For `UNDO_CONFLICT`, every row in the way. */
  declare readonly conflicts?: readonly RowConflict[];

  constructor(code: RowkitErrorCode, place: Place, message: string, options?: ErrorOptions) {
    const subject = [place.entity, place.property].filter(Boolean).join('.');
    super(subject ? `${subject}: ${message}` : message, options);
    this.code = code;
    this.entity = place.entity;
    this.property = place.property;
  }
}
brand(RowkitError, 'RowkitError');

/** A name, which may come from a request, is that of no tracked entity. An untracked class is the program's own fault. */
export class UnknownEntityName extends RowkitError {}
brand(UnknownEntityName, 'UnknownEntityName');

/** `given` is how the caller named the entity. */
export function notTracked(given: unknown, place: Place, message: string): RowkitError {
  return new (typeof given === 'string' ? UnknownEntityName : RowkitError)('NOT_TRACKED', place, message);
}

/** A short, escaped rendering of a user's value for a message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 1, maxStringLength: 120, maxArrayLength: 8, breakLength: Infinity });
}

export function misconfigured(place: Place, message: string): RowkitError {
  return new RowkitError('INVALID_CONFIGURATION', place, message);
}

export function unsupportedWrite(place: Place, form: string, remedy: string): RowkitError {
  return new RowkitError('UNSUPPORTED_WRITE', place, `${form} cannot be followed, so it was not run. ${remedy}`);
}

export function unknownProperty(place: Place, namedBy: string, known: readonly string[]): RowkitError {
  return new RowkitError(
    'UNKNOWN_PROPERTY',
    place,
    `${namedBy} names a property that is not a column. Use one of: ${known.join(', ')}.`,
  );
}

export function columnRetyped(place: Place, value: unknown, options?: ErrorOptions): RowkitError {
  return new RowkitError(
    'COLUMN_RETYPED',
    place,
    `History holds ${show(value)}, which the column cannot hold for certain under its present type. Read the value with events(), or convert the events as the migration converted the rows.`,
    options,
  );
}

/** `cause` is what may hide rows, and `remedy` says what was not done and what to do. */
export function rowsHidden(place: Place, cause: string, remedy: string): RowkitError {
  return new RowkitError('ROWS_HIDDEN', place, `Rows may be hidden from this connection by ${cause}, ${remedy}`);
}

export function cannotPage(place: Place, key: string): RowkitError {
  return new RowkitError(
    'UNSUPPORTED_WRITE',
    place,
    `The rows cannot be read in batches, since the key ${key} does not compare as it was read. Give a batchSize above their number.`,
  );
}

export function eventTooLarge(place: Place, problem: string, options?: ErrorOptions): RowkitError {
  return new RowkitError(
    'EVENT_TOO_LARGE',
    place,
    `${problem}, so the event cannot be recorded and the write was undone. Put that column in the ignore option of @Tracked.`,
    options,
  );
}

export function otherTypeorm(where = ''): RowkitError {
  return new RowkitError(
    'UNSUPPORTED_TYPEORM',
    {},
    `The DataSource comes from another copy of TypeORM${where && ` (${where})`} than the one that typeorm-rowkit has loaded, so nothing would be recorded. Run \`npm ls typeorm\`, and make your app and its framework share one version.`,
  );
}
