import type { QueryRunner } from 'typeorm';
import type { TriggerObject } from '../../dialects/triggers/program';
import type { TriggerCatalog } from '../../dialects/triggers/trigger-dialect';
import type { Schema } from '../../schema/schema';
import type { SyncPlan } from '../../schema/trigger-support';
import { trackersOf } from '../tracking/tracker';
import {
  definitionsOf,
  installationsOf,
  isCurrent,
  isSameObject,
  predecessorsOf,
  type Definition,
  type Installation,
} from './manifest';
import type { RecordingProgram } from './plan';
import { sqlTableOf } from './recording';

/** Statements that install triggers, and those that take that back. Each list is in the order in which to run it. */
export interface TriggerStatements {
  up: string[];
  down: string[];
}

/** What triggers share is made before them, and dropped after them. */
const inOrder = (objects: readonly TriggerObject[]): TriggerObject[] => [...shared(objects), ...own(objects)];
const dropping = (objects: readonly TriggerObject[]): string[] =>
  inOrder(objects)
    .toReversed()
    .flatMap(({ drop }) => drop);
const shared = <T extends TriggerObject>(objects: readonly T[]): T[] => objects.filter(({ isShared }) => isShared);
const own = <T extends TriggerObject>(objects: readonly T[]): T[] => objects.filter(({ isShared }) => !isShared);

/** Whether triggers that are another DataSource's business may need a shared object. */
function isStillNeeded(object: Installation | undefined, foreign: readonly Installation[]): boolean {
  return foreign.length > 0 || !!object?.isUsedElsewhere;
}

/** Compares the triggers that the entities call for with those that the database has. */
export class Installer {
  private wanted: Definition[] | undefined;

  constructor(
    private readonly schema: Schema,
    readonly catalog: TriggerCatalog,
    private readonly programs: readonly RecordingProgram[],
  ) {}

  get definitions(): Definition[] {
    return (this.wanted ??= definitionsOf(this.catalog, this.programs));
  }

  async installations(runner: QueryRunner): Promise<Installation[]> {
    const tables = new Map(this.schema.tables.map((table) => [table.sql, sqlTableOf(table)]));
    return installationsOf(await this.catalog.installed(runner, [...tables.values()]));
  }

  /** What `synchronize` and `migration:generate` do before and after their own changes. */
  async planSync(runner: QueryRunner): Promise<SyncPlan> {
    const absent = await this.absentTables(runner);
    const wanted = this.definitions.filter(({ table }) => !table || !absent.has(table.sql));
    const found = await this.installations(runner);
    const { obsolete, foreign } = this.leftOver(found, wanted);
    return (changesTables) => {
      const clears = changesTables && this.catalog.blocksSchemaChanges;
      const isDisturbed = ({ isShared }: TriggerObject): boolean => clears && !isShared;
      const stale = wanted.filter(
        (each) =>
          isDisturbed(each) ||
          !isCurrent(
            each,
            found.find((other) => isSameObject(each, other)),
          ),
      );
      const replaced = found.filter((each) => stale.some((other) => isSameObject(each, other)));
      const fresh = stale.filter((each) => isDisturbed(each) || !replaced.some((other) => isSameObject(each, other)));
      const moved = foreign.filter(isDisturbed);
      // Where it can stay, an old trigger does until the new one takes its place, so that no write goes unrecorded.
      return {
        before: {
          up: dropping([...own(obsolete), ...moved, ...replaced.filter(isDisturbed)]),
          down: [...this.creating([...obsolete, ...replaced, ...moved]), ...dropping(shared(fresh))],
        },
        after: {
          up: [...this.creating([...stale, ...moved]), ...dropping(shared(obsolete))],
          down: dropping([...own(fresh), ...moved]),
        },
      };
    };
  }

  /** `up` installs all of them. `down` goes back to what is there now, or removes them if that is the same. */
  async statements(runner: QueryRunner): Promise<TriggerStatements> {
    const wanted = this.definitions;
    const found = await this.installations(runner);
    const { obsolete, foreign } = this.leftOver(found, wanted);
    const counterpart = (each: Definition): Installation | undefined =>
      found.find((other) => isSameObject(each, other));
    const isUnchanged = obsolete.length === 0 && wanted.every((each) => isCurrent(each, counterpart(each)));
    const earlier = isUnchanged ? [] : [...wanted.flatMap((each) => counterpart(each) ?? []), ...obsolete];
    const isNeeded = (each: Definition): boolean => !!each.isShared && isStillNeeded(counterpart(each), foreign);
    const added = wanted.filter((each) => (isUnchanged && !isNeeded(each)) || !counterpart(each));
    return {
      up: [...dropping(own(obsolete)), ...this.creating(wanted), ...dropping(shared(obsolete))],
      down: [...dropping(own(added)), ...this.creating(earlier), ...dropping(shared(added))],
    };
  }

  /** Of those that are not wanted, the ones to remove, and the ones that are another DataSource's business. */
  leftOver(
    found: readonly Installation[],
    wanted: readonly Definition[],
  ): Record<'obsolete' | 'foreign', Installation[]> {
    const unwanted = found.filter((each) => !wanted.some((other) => isSameObject(each, other)));
    const isManaged = (sql: string): boolean =>
      this.schema.tables.some(
        (table) => table.sql === sql && (table.metadata.synchronize || trackersOf(table).length > 0),
      );
    const renamed = wanted.flatMap((each) => predecessorsOf(each, unwanted));
    const foreign = unwanted.filter(
      (each) => !each.isShared && !renamed.includes(each) && !(each.table && isManaged(each.table.sql)),
    );
    return {
      foreign,
      obsolete: unwanted.filter((each) => (each.isShared ? !isStillNeeded(each, foreign) : !foreign.includes(each))),
    };
  }

  private creating(objects: readonly TriggerObject[]): string[] {
    const statements = inOrder(objects).flatMap(({ create }) => create);
    return this.catalog.joined?.(statements) ?? statements;
  }

  /** The tables that TypeORM is told to leave alone, and that do not exist. */
  private async absentTables(runner: QueryRunner): Promise<Set<string>> {
    const absent = new Set<string>();
    for (const name of new Set(this.definitions.flatMap(({ table }) => table?.sql ?? []))) {
      const mapped = this.schema.tables.filter(({ sql }) => sql === name).map(({ metadata }) => metadata);
      if (!mapped.some(({ synchronize }) => synchronize) && !(await runner.hasTable(mapped[0]?.tablePath ?? '')))
        absent.add(name);
    }
    return absent;
  }
}
