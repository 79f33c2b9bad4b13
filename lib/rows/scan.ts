import type { DataSource, EntityManager, ObjectLiteral } from 'typeorm';
import type { Tuple } from '../dialects/dialect';
import { Params } from '../dialects/params';
import { RowkitError } from '../errors';
import { schemaOf, type Schema } from '../schema/schema';
import type { Image, Table } from '../schema/table';
import { sourceOf } from '../typeorm/internals';
import { inUnit, reading, type Write } from '../writes/core/write';
import { readRows, type Filter } from './read';

/** Where an operation runs: on a DataSource, or inside a manager's transaction. */
export class Session {
  constructor(
    readonly schema: Schema,
    readonly manager: EntityManager,
  ) {}

  /** `undefined` if the DataSource uses none of the library. */
  static of(source: DataSource | EntityManager): Session | undefined {
    const manager = managerOf(source);
    const schema = schemaOf(sourceOf(manager));
    return schema && new Session(schema, manager);
  }

  read<T>(work: (reader: Write) => Promise<T>): Promise<T> {
    return reading(this.schema, this.manager, work);
  }

  write<T>(work: (write: Write) => Promise<T>): Promise<T> {
    return inUnit(this.schema, this.manager, work);
  }
}

export function managerOf(source: DataSource | EntityManager): EntityManager {
  const given = source as Partial<DataSource> | undefined;
  const manager = given?.manager ?? (source as EntityManager | undefined);
  if (typeof manager?.getRepository !== 'function' || !sourceOf(manager).isInitialized) {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      'Give a DataSource that has been initialized, or an EntityManager of one.',
    );
  }
  return manager;
}

function pageAfter(table: Table, last: Tuple | undefined, limit: number): Filter {
  const params = new Params();
  // MySQL sorts an enum by position and compares it by name; as text the two agree.
  const keys = table.keys.map(({ kind, sql }) => (kind === 'other' ? table.dialect.asText(sql) : sql));
  const beyond = (index: number): string => {
    const greater = `${keys[index]} > ${params.add(last?.[index])}`;
    return index === keys.length - 1
      ? greater
      : `(${greater} OR (${keys[index]} = ${params.add(last?.[index])} AND ${beyond(index + 1)}))`;
  };
  return {
    where: last ? ` WHERE ${beyond(0)}` : '',
    order: ` ORDER BY ${keys.join(', ')}`,
    limit,
    params: params.values,
  };
}

/** The keys of a whole table in batches, with no connection held between them. */
export async function* scanKeys(read: Session['read'], table: Table, size: number): AsyncGenerator<Image[]> {
  for (let last: Tuple | undefined; ;) {
    const keys = await read((reader) => readRows(reader, table, pageAfter(table, last, size), 'none', 'key'));
    const final = keys.at(-1);
    if (!final) return;
    yield keys;
    last = table.tuple(final);
  }
}

export async function countRows(reader: Write, table: Table): Promise<number> {
  const { records } = await reader.query(`SELECT COUNT(*) AS total FROM ${table.sql}`, new Params());
  return Number((records[0] as ObjectLiteral).total);
}
