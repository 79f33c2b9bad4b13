import { Params } from '../../dialects/params';
import { readRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import type { Table } from '../../schema/table';
import { chunks, remember } from '../../support/collections';
import { isEventClass } from '../events/row-event';
import type { ValueEraser } from './value-eraser';
import { IS_OWN_TABLE } from '../events/publication';

/** A row in which a value was found. */
export interface ValuePlace {
  /** The entity's class name. */
  entity: string;
  rowId: string;
  properties: string[];
}

/** Gathers properties by row. */
export class Places {
  private readonly byRow = new Map<string, ValuePlace>();

  add(entity: string, rowId: string, properties: readonly string[]): void {
    if (properties.length === 0) return;
    const place = remember(this.byRow, JSON.stringify([entity, rowId]), () => ({ entity, rowId, properties: [] }));
    place.properties = [...new Set([...place.properties, ...properties])].sort();
  }

  get list(): ValuePlace[] {
    return [...this.byRow.values()];
  }
}

/** PostgreSQL's functions take at most 100 arguments. */
const COLUMNS_AT_ONCE = 90;
const SEARCHED = ['text', 'json', 'other', 'uuid', 'integer', 'bigint', 'decimal'];

const holdsRows = ({ metadata }: Table): boolean =>
  !isEventClass(metadata.target) &&
  !IS_OWN_TABLE.get(metadata) &&
  metadata.tableType !== 'view' &&
  metadata.primaryColumns.length > 0;

/** The rows, of tracked entities and others, whose tables hold one of the texts now. It reads each table once. */
export async function liveValues(reader: Reader, eraser: ValueEraser): Promise<ValuePlace[]> {
  const places = new Places();
  const { search, values: types } = reader.dialect;
  for (const table of reader.schema.tables.filter(holdsRows)) {
    const searched = table.columns.filter(
      ({ kind, metadata }) => SEARCHED.includes(kind) && !types.isSpatial(metadata),
    );
    for (const columns of chunks(searched, COLUMNS_AT_ONCE)) {
      const params = new Params();
      const where = ` WHERE ${eraser.sql(
        search,
        columns.map(({ sql }) => sql),
        params,
      )}`;
      const selection = table.select([...new Set([...table.keys, ...columns])]);
      for (const { rowId, values } of await readRows(
        reader,
        table,
        { where, params: params.values },
        'none',
        selection,
      )) {
        const holding = columns.filter(({ path }) => eraser.isIn(values[path]));
        places.add(
          table.name,
          rowId,
          holding.map(({ property }) => property),
        );
      }
    }
  }
  return places.list;
}
