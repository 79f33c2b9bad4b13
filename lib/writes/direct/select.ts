import type { EntityMetadata, ObjectLiteral, QueryRunner, SelectQueryBuilder } from 'typeorm';
import type { Alias } from 'typeorm/query-builder/Alias.js';
import { RawSqlResultsToEntityTransformer } from 'typeorm/query-builder/transformer/RawSqlResultsToEntityTransformer.js';
import { isObject } from '../../support/collections';
import { Slot } from '../../support/process-state';
import { dataSourceOf } from '../../typeorm/internals';
import { isUnpatched } from '../../typeorm/unpatched';
import { MAX_FORMS, type Forms } from './forms';

export type Selecting = SelectQueryBuilder<ObjectLiteral>;

const SELECTS = new Slot<Forms, Map<string, Select | null>>('direct-selects');

/** Whether its entities come from one statement that is the same each time. The SQL of a virtual column may not be. */
function isSteady({ metadata, table }: Forms): boolean {
  const { relationIds, relationCounts = [] } = metadata as EntityMetadata & { relationCounts?: [] };
  const virtual = metadata.columns.filter(({ isVirtualProperty }) => isVirtualProperty);
  return [relationIds, relationCounts, virtual, table.converted].flat().length === 0;
}

/** Whether its params have the names by which they are filled in, as in TypeORM 0.3.20 to 1.1. */
function numbersParams(builder: Selecting): boolean {
  return Object.keys(builder.getParameters()).every((name, at) => name === `orm_param_${at}`);
}

/** A SELECT that TypeORM has built once, and whose rows TypeORM still makes into entities. */
export class Select {
  /** With TypeORM's named params. */
  readonly sql: string;
  private readonly transformer: RawSqlResultsToEntityTransformer;

  private constructor(
    readonly builder: Selecting,
    private readonly metadata: EntityMetadata,
  ) {
    builder.expressionMap.queryEntity = true;
    this.sql = builder.getQuery();
    // Before 1.0 it takes the relations' counts too.
    const lists = (RawSqlResultsToEntityTransformer.length > 4 ? [[], []] : [[]]) as [[]];
    this.transformer = new RawSqlResultsToEntityTransformer(
      builder.expressionMap,
      dataSourceOf(builder).driver,
      ...lists,
    );
  }

  /** The entity's SELECT of this `shape`, for which `build` is asked once. `null` where a builder is needed each time. */
  static of(forms: Forms, shape: string, build: () => Selecting): Select | null {
    const { cache } = dataSourceOf(forms.metadata).options;
    if (isObject(cache) && cache.alwaysEnabled) return null;
    let id = shape;
    // An app may show a hidden column for one query, as a password for a login.
    for (const { isSelect } of forms.metadata.columns) id += isSelect ? '+' : '-';
    let selects = SELECTS.get(forms);
    let select = selects?.get(id);
    if (select !== undefined) return select;
    if (!selects || selects.size >= MAX_FORMS) SELECTS.set(forms, (selects = new Map()));
    const builder = isSteady(forms) && build();
    select = builder && isUnpatched(builder) && numbersParams(builder) ? new Select(builder, forms.metadata) : null;
    selects.set(id, select);
    return select;
  }

  /** `sql` is this statement, filled in. */
  async load(runner: QueryRunner, sql: string, values: unknown[]): Promise<ObjectLiteral[]> {
    const { builder, metadata, transformer } = this;
    const { records } = await runner.query(sql, values, true);
    if (records.length === 0) return [];
    const entities = transformer.transform(records, builder.expressionMap.mainAlias as Alias) as ObjectLiteral[];
    await runner.broadcaster.broadcast('Load', metadata, entities);
    return entities;
  }
}
