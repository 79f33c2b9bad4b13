import type { TableProgram, TriggerMoment } from '../../dialects/triggers/program';
import type { TriggerDialect } from '../../dialects/triggers/trigger-dialect';
import type { Schema } from '../../schema/schema';
import type { Table } from '../../schema/table';
import { groupBy, remember, sortedBy } from '../../support/collections';
import { junctionsOf } from '../tracking/junctions';
import { trackersOf } from '../tracking/tracker';
import { CascadePlanner } from './cascades';
import { assertRecordable } from './columns';
import { isRecordedByTriggers, LinkEmitter, readsSides } from './link-emissions';
import { NEW_ROW, OLD_ROW, sqlTableOf, type Recording, type Recordings, type SqlChange } from './recording';
import { Emitter } from './row-emissions';
import { groupsOf } from './class-groups';

export type RecordingProgram = TableProgram<Recording>;

/** What the triggers of a DataSource are to do. */
export interface TriggerPlan {
  programs: RecordingProgram[];
  /** The SQL names of the tables whose rows or links triggers record. */
  recorded: Set<string>;
  /** Those of them that a cascade can reach unseen by any trigger, so that TypeORM's writes must be intercepted. */
  leftToLibrary: Set<string>;
}

function uniquesOf({ keys, classes, dialect }: Table): string[][] {
  const declared = classes.flatMap(({ metadata }) => [
    ...metadata.uniques,
    ...metadata.indices.filter(({ isUnique, where }) => isUnique && !where),
  ]);
  const lists = declared.map(({ columns }) => columns.map(({ databaseName }) => dialect.names.escape(databaseName)));
  return [keys.map(({ sql }) => sql), ...lists.filter((list) => list.length > 0)];
}

function emptyProgram(mapped: readonly Table[]): RecordingProgram {
  const [first] = mapped as [Table];
  const distinct = (names: string[]): string[] => [...new Set(names)].sort();
  const recorded = mapped.flatMap(trackersOf).flatMap((tracker) => (tracker.byTriggers ? tracker.recorded : []));
  const [key = [], ...uniques] = mapped.flatMap(uniquesOf);
  return {
    table: sqlTableOf(first),
    emissions: { insert: [], update: [], move: [], delete: [], beforeUpdate: [], beforeDelete: [] },
    identity: distinct(
      mapped
        .flatMap(({ keys, discriminator }) => [...keys, ...(discriminator ? [discriminator] : [])])
        .map(({ sql }) => sql),
    ),
    uniques: [
      key,
      ...new Map(
        uniques
          .filter((list) => String(list) !== String(key))
          .sort()
          .map((list) => [String(list), list]),
      ).values(),
    ],
    counter: first.keys.find(({ metadata }) => metadata.generationStrategy === 'increment')?.sql,
    kinds: mapped.flatMap(({ columns }) => columns.map(({ kind, isArray }) => (isArray ? 'other' : kind))),
    jsonTexts: distinct(
      recorded.filter(({ codec, metadata }) => codec.holdsJson && metadata.type !== 'jsonb').map(({ sql }) => sql),
    ),
  };
}

/** Works out the triggers. The result does not depend on the order in which the DataSource lists its entities. */
export function planTriggers(schema: Schema, { expressions, catalog }: TriggerDialect): TriggerPlan {
  const emitter = new Emitter(expressions);
  const tables = sortedBy(schema.tables, ({ sql, name }) => sql + name);
  const mappings = groupBy(tables, ({ sql }) => sql);
  const links = sortedBy(junctionsOf(schema).filter(isRecordedByTriggers), ({ table }) => table.sql).map(
    (junction) => new LinkEmitter(emitter, junction),
  );

  const targets = new Map<string, (change: SqlChange) => Recordings>();
  for (const [sql, mapped] of mappings) {
    const trackers = sortedBy(mapped.flatMap(trackersOf), ({ metadata }) => metadata.name).filter(
      ({ byTriggers }) => byTriggers,
    );
    trackers.forEach(assertRecordable);
    const groups = groupsOf(trackers);
    const own = links.filter(({ junction }) => junction.table.sql === sql);
    if (trackers.length + own.length === 0) continue;
    targets.set(sql, (change) => {
      const all = [
        ...groups.map((group) => emitter.forRows(group, change, groups.length === 1)),
        ...own.map((link) => link.forLinks(change)),
      ];
      // A row that changes its class ends one life before it starts another.
      const halves = (half: 0 | 1): Recording[] =>
        all.flatMap(({ moved }) => moved.slice((half * moved.length) / 2, ((half + 1) * moved.length) / 2));
      return { own: all.flatMap((each) => each.own), moved: [...halves(0), ...halves(1)] };
    });
  }

  const programs = new Map<string, RecordingProgram>();
  const add = (sql: string, moment: TriggerMoment, recordings: readonly Recording[]): void => {
    if (recordings.length > 0)
      remember(programs, sql, () => emptyProgram(mappings.get(sql) ?? [])).emissions[moment].push(...recordings);
  };
  const [before, after] = [OLD_ROW, NEW_ROW];
  for (const [sql, recordingsFor] of targets) {
    const { own, moved } = recordingsFor({ before, after });
    add(sql, 'insert', recordingsFor({ after }).own);
    add(sql, 'update', own);
    add(sql, 'move', moved);
    add(sql, 'delete', recordingsFor({ before }).own);
  }
  for (const link of links) {
    const { table, sides } = link.junction;
    programs.get(table.sql)?.identity.push(...sides.flatMap(({ columns }) => columns.map(({ sql }) => sql)));
    for (const side of catalog.firesOnCascade && readsSides(link.junction)
      ? new Set(sides.map((each) => each.table))
      : [])
      add(side.sql, 'beforeDelete', link.beforeDelete(side));
  }
  const cascades =
    catalog.firesOnCascade || targets.size === 0 ? undefined : new CascadePlanner(schema, emitter, targets);
  for (const [{ sql }, moment, recordings] of cascades?.recordings() ?? []) add(sql, moment, recordings);
  // When a cascade changes a key, the row that a trigger would have to read is not under that key.
  const leftToLibrary = new Set([
    ...(cascades?.leftToLibrary ?? []),
    ...links.flatMap(({ junction }) => (readsSides(junction) ? junction.table.sql : [])),
  ]);
  return { programs: [...programs.values()], recorded: new Set(targets.keys()), leftToLibrary };
}
