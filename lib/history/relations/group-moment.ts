import type { ObjectLiteral } from 'typeorm';
import { Params } from '../../dialects/params';
import type { Reader } from '../../rows/reader';
import type { Table } from '../../schema/table';
import { isObject } from '../../support/collections';
import { AUTOMATIC_EVENTS, isUuid } from '../events/row-event';
import type { Moment } from '../reading/fold';
import type { TrackedEntity } from '../reading/tracked-entity';
import { flatten, type Related } from './relation-tree';

/** One point in time, as each event table has it. */
export class GroupMoment {
  private constructor(
    readonly time: number,
    private readonly own: ReadonlyMap<Table, Moment>,
  ) {}

  /** An event stands for the end of its transaction, since a row and its children are written one after another. */
  static async of(reader: Reader, root: TrackedEntity, tree: readonly Related[], when: unknown): Promise<GroupMoment> {
    const given = root.moment(when);
    const own = new Map([[root.tracker.events.table, given]]);
    const transactionId = isObject(when) ? when.transactionId : undefined;
    if (!isUuid(transactionId)) return new GroupMoment(given.time, own);
    const tables = [root, ...flatten(tree).flatMap(({ target }) => target ?? [])].map(({ tracker }) => tracker.events);
    for (const events of new Map(tables.map((each) => [each.table, each])).values()) {
      const { sql } = events;
      const params = new Params();
      const time = events.column.triggeredOn;
      const list = `MAX(${sql.id}) AS id, ${time.exact.select(`MAX(${sql.triggeredOn})`)} AS latest`;
      const where = `${sql.transactionId} = ${params.add(transactionId)} AND ${events.among(params, 'event', AUTOMATIC_EVENTS)}`;
      const [row] = (await reader.query(`SELECT ${list} FROM ${events.table.sql} WHERE ${where}`, params))
        .records as ObjectLiteral[];
      const last = { time: Date.parse(time.read(row?.latest) as string), id: Number(row?.id) };
      if (last.time > given.time || (last.time === given.time && last.id >= (own.get(events.table)?.id ?? 0)))
        own.set(events.table, last);
    }
    const latest = Math.max(...[...own.values()].map(({ time }) => time));
    return new GroupMoment(latest, own);
  }

  in({ tracker }: TrackedEntity): Moment {
    return this.own.get(tracker.events.table) ?? { time: this.time };
  }
}
