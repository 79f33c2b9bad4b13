import { anyOf, type RowSource } from '../../dialects/triggers/program';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { refersToKey, type Junction, type Side } from '../tracking/junctions';
import { trackersOf, type Tracker } from '../tracking/tracker';
import { assertKeysRecordable, triggerColumnOf } from './columns';
import {
  joinOn,
  OLD_ROW,
  rowNamed,
  sqlTableOf,
  withSource,
  type Recording,
  type Recordings,
  type SqlChange,
  type SqlRow,
} from './recording';
import type { Emitter } from './row-emissions';

const capturing = ({ table, relation }: Side): Tracker[] =>
  trackersOf(table).filter((tracker) => tracker.byTriggers && tracker.recordsRelation(relation));

export function isRecordedByTriggers({ sides }: Junction): boolean {
  return sides.some((side) => capturing(side).length > 0);
}

/** Whether every row of the side's table has its links recorded in the same way, so that its class does not matter. */
function isUniform(side: Side): boolean {
  const [first, ...others] = capturing(side);
  const isAlike = (other: Tracker): boolean =>
    !!first?.sharesHistory(other) && other.events === first.events && other.backLink.length === first.backLink.length;
  return !first || (others.length + 1 === side.table.classes.length && others.every(isAlike));
}

/** Whether the junction's own columns do not say all that its events need. */
export function readsSides({ sides }: Junction): boolean {
  const linksByOther = ({ backLink }: Tracker): boolean => backLink.some(([, own]) => !own.metadata.isPrimary);
  return sides.some((side) => !refersToKey(side) || !isUniform(side) || capturing(side).some(linksByOther));
}

/** Builds the SQL counterparts of the events that `recording/links.ts` makes. */
export class LinkEmitter {
  constructor(
    private readonly emitter: Emitter,
    readonly junction: Junction,
  ) {
    for (const { table } of junction.sides) assertKeysRecordable(table);
  }

  forLinks({ before, after }: SqlChange): Recordings {
    if (!before || !after)
      return { own: this.events(after ? 'link' : 'unlink', (after ?? before) as SqlRow), moved: [] };
    const differences = this.emitter.differences(
      this.junction.sides.flatMap(({ columns }) => columns),
      before,
      after,
    );
    const moves = anyOf(differences);
    return {
      own: [],
      moved:
        differences.length > 0 ? [...this.events('unlink', before, moves), ...this.events('link', after, moves)] : [],
    };
  }

  /** The links of a row of `table` that is about to go. Once it has, the junction's trigger could no longer read it. */
  beforeDelete(table: Table): Recording[] {
    const link = rowNamed('rowkit_link');
    const cascades = ({ columns }: Side): boolean =>
      table.references.some((reference) => reference.onDelete === 'delete' && reference.columns[0] === columns[0]);
    const own = this.junction.sides.filter((side) => side.table === table && cascades(side));
    if (own.length === 0) return [];
    const source = {
      tables: [`${this.emitter.sql.table(sqlTableOf(this.junction.table))} AS rowkit_link`],
      where: [anyOf(own.map((side) => joinOn(side, link, OLD_ROW)))],
    };
    return this.events('unlink', link).map((recording) => withSource(recording, source));
  }

  private events(event: 'link' | 'unlink', link: SqlRow, when?: string): Recording[] {
    const { emitter, junction } = this;
    const { sides } = junction;
    const reads = readsSides(junction);
    const rows = sides.map(({ columns, referenced }, index): SqlRow =>
      reads ? rowNamed(`rowkit_side_${index}`) : (column) => link(columns[referenced.indexOf(column)] as Column),
    );
    const source: RowSource = {
      tables: sides.map(({ table }, index) => `${emitter.sql.table(sqlTableOf(table))} AS rowkit_side_${index}`),
      where: sides.map((side, index) => joinOn(side, link, rows[index] as SqlRow)),
    };
    return sides.flatMap((side, index) => {
      const [row, other] = [rows[index], rows[1 - index]] as [SqlRow, SqlRow];
      const details = [
        { name: 'relation', sql: emitter.sql.constant(side.relation) },
        { name: 'key', sql: this.key((sides[1 - index] as Side).table, other) },
      ];
      return capturing(side)
        .slice(0, isUniform(side) ? 1 : undefined)
        .map((tracker) => {
          const conditions = [when, isUniform(side) ? undefined : emitter.isOfClass([tracker], row)];
          const recording = emitter.recording([tracker], {
            event: `'${event}'`,
            row,
            details,
            when: conditions,
            relation: side.relation,
          });
          return reads ? withSource(recording, source) : { ...recording, leads: true };
        });
    });
  }

  private key({ keys }: Table, row: SqlRow): string {
    const { sql } = this.emitter;
    const key = sql.object(
      keys.map((column) => ({
        name: column.path,
        sql:
          column.kind === 'instant'
            ? this.emitter.value(column, row)
            : sql.json(sql.keyJson(triggerColumnOf(column), row(column))),
      })),
    );
    if (!keys.some(({ kind }) => kind === 'instant')) return key;
    return sql.object([
      { name: '$rowkit', sql: sql.constant('sql') },
      { name: 'members', sql: key },
    ]);
  }
}
