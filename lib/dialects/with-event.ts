import type { ColumnMetadata } from '../typeorm/internals';

/** A column that an event may hold, and the form in which SQL must write its values. */
export interface EventColumn {
  /** The escaped name. */
  sql: string;
  property: string;
  form: 'text' | 'integer' | 'bigint' | 'decimal' | 'boolean' | 'date' | 'timestamptz' | 'timestamp';
  metadata: ColumnMetadata;
  /** JSON text that stands in the place of any value. */
  shownAs?: string;
  /** Whether its change makes an event by itself. */
  counts: boolean;
}

/** The event of an INSERT, or of an UPDATE by key, for a database that can write both in one statement. */
export interface EventParts {
  key: EventColumn;
  /** The recorded columns that the statement may change. */
  expected: EventColumn[];
  /** The escaped names of the other recorded columns. Should one change all the same, the statement must give up. */
  others: string[];
  /** The event table, and its escaped columns with the SQL for each. */
  into: string;
  fields: { rowId: string; details: string; previous: string; given: [column: string, sql: string][] };
  /** Columns of the event table, each with the row's column that it copies. */
  links: [column: string, own: string][];
}

export interface UpdateWithEventParts {
  table: string;
  /** The SET list, and the placeholder of the key. */
  set: string;
  key: string;
  /** The escaped names of the columns that are given a param. */
  bound: string[];
  /** A select list for the row as it is afterwards. */
  returned: { sql: string; aliases: string[] } | undefined;
  event: EventParts;
}

export interface InsertWithEventParts {
  /** The INSERT, without RETURNING, and the number of its rows. */
  insert: string;
  count: number;
  /** The escaped names of its columns. */
  bound: string[];
  /** What it must return, as a select list and by name. */
  returned: { sql: string; aliases: string[] };
  event: EventParts;
}

/** One sending of such a statement. It may give up, with nothing written, and leave the write to the general way. */
export interface Attempt {
  /** Names it as a prepared statement. It differs after each failure, so that the server prepares it anew. */
  name: string | undefined;
  /** The SQL that makes the open transaction usable again after a failure; `undefined` if none is open. */
  retreat: string | undefined;
  /**
   * Set if it gave up. `'pooler'`: the server did not know the name, or knew it already. `'unfit'`: the table is not as
   * the statement took it to be. `'value'`: a value did not convert, which may be the app's own error.
   */
  failure?: 'pooler' | 'unfit' | 'value';
}
