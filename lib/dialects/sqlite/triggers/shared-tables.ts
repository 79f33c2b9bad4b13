import { MANIFEST } from '../../triggers/program';

/** Holds a statement's trigger context while it runs. Without rowids, filling it leaves `last_insert_rowid()` alone. */
export const CONTEXT_TABLE = 'rowkit_context';

/** REPLACE fires no delete trigger, so the events of the rows that a write could replace wait here until it has. */
export const REPLACED_TABLE = 'rowkit_replaced';

/** Its columns for the values that depend on the row. */
export const HELD = Array.from({ length: 8 }, (_item, index) => `value_${index}`);

export const SHARED_TABLES = {
  [CONTEXT_TABLE]: `(id INTEGER PRIMARY KEY DEFAULT 1 CHECK (id = 1), actor TEXT, context TEXT, transaction_id TEXT, flags TEXT, undoes TEXT /* ${MANIFEST} */) WITHOUT ROWID`,
  [REPLACED_TABLE]: `(source TEXT, row_key TEXT, emission INTEGER, ${HELD.join(', ')} /* ${MANIFEST} */)`,
};
