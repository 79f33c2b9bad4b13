import type { FindOptionsRelations, ObjectLiteral } from 'typeorm';
import type { RelationMetadata } from 'typeorm/metadata/RelationMetadata.js';
import { RowkitError, show, type Place } from '../../errors';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { groupBy, isPlainObject, setPath } from '../../support/collections';
import type { TrackedEntity } from '../reading/tracked-entity';
import { linkEndOf, type LinkEnd } from '../tracking/junctions';
import { trackers, trackersOf } from '../tracking/tracker';

/** The relations to follow: `{ lines: true, payments: { refunds: true } }`, or `['lines', 'payments.refunds']`. */
export type Relations<T = ObjectLiteral> = FindOptionsRelations<T> | readonly string[];

/** One relation that a call follows, and those beyond it. */
export interface Related {
  relation: RelationMetadata;
  owner: TrackedEntity;
  table: Table;
  /** `undefined` if the related entity has no history. */
  target: TrackedEntity | undefined;
  /** The columns of the owner and of the related table that are equal for related rows. A many-to-many has `link` instead. */
  own: Column[];
  other: Column[];
  link: LinkEnd | undefined;
  /** Whether the related rows belong to the owner, and are not shared with others. */
  isChild: boolean;
  nested: Related[];
}

const MAX_DEPTH = 32;

function invalid({ place }: TrackedEntity, path: string, given: unknown): RowkitError {
  return new RowkitError(
    'INVALID_ARGUMENT',
    { ...place, property: path },
    `relations holds ${show(given)}. Give an object such as { lines: true, payments: { refunds: true } }, at most ${MAX_DEPTH} levels deep.`,
  );
}

function fromPaths(owner: TrackedEntity, paths: readonly unknown[]): ObjectLiteral {
  if (!paths.every((path) => typeof path === 'string')) throw invalid(owner, '', paths);
  const groups = groupBy(
    paths.map((path) => path.split('.')),
    ([first = '']) => first.trim(),
  );
  const rest = (group: string[][]): string[] =>
    group.filter(({ length }) => length > 1).map((steps) => steps.slice(1).join('.'));
  return Object.fromEntries([...groups].map(([name, group]) => [name, fromPaths(owner, rest(group))]));
}

export function placeOf({ owner, relation }: Pick<Related, 'owner' | 'relation'>): Place {
  return { ...owner.place, property: relation.propertyPath };
}

/** The history of the related entity. Refuses one that has none. */
export function targetOf(related: Pick<Related, 'owner' | 'relation' | 'target'>): TrackedEntity {
  if (related.target) return related.target;
  throw new RowkitError(
    'NOT_TRACKED',
    placeOf(related),
    `The relation leads to ${related.relation.inverseEntityMetadata.name}, which has no history. Add @Tracked to it, or leave the relation out.`,
  );
}

function resolve(owner: TrackedEntity, relation: RelationMetadata): Omit<Related, 'nested'> {
  const { schema } = owner.session;
  const table = schema.table(relation.inverseEntityMetadata);
  const tracker = trackers.get(table.classFor(relation.inverseEntityMetadata));
  const link = relation.isManyToMany ? linkEndOf(schema, owner.table, relation.propertyPath) : undefined;
  const joins = link ? [] : ((relation.isWithJoinColumn ? relation : relation.inverseRelation)?.joinColumns ?? []);
  const referenced = joins.map((join) => join.referencedColumn ?? join);
  const [own, other] = relation.isWithJoinColumn ? [joins, referenced] : [referenced, joins];
  const related = {
    relation,
    owner,
    table,
    target: tracker && owner.sibling(tracker),
    own: own.map((column) => owner.table.column(column)),
    other: other.map((column) => table.column(column)),
    link,
    isChild: relation.isOneToMany || relation.isOneToOne,
  };
  const areRecorded = (columns: readonly Column[]): boolean =>
    columns.every((column) =>
      [owner.table, table].flatMap(trackersOf).some(({ visibleColumns }) => visibleColumns.includes(column)),
    );
  const isRecorded = link
    ? owner.tracker.recordsRelation(relation.propertyPath)
    : areRecorded(related.own) && (!tracker || areRecorded(related.other));
  if (isRecorded) return related;
  throw new RowkitError(
    'NOT_TRACKED',
    placeOf(related),
    'History does not record this relation, since @Tracked ignores or redacts it. Leave it out.',
  );
}

function parse(owner: TrackedEntity, given: unknown, prefix: string, depth: number): Related[] {
  if (!isPlainObject(given) || depth > MAX_DEPTH) throw invalid(owner, prefix.slice(0, -1), given);
  const { metadata } = owner.tracker;
  return Object.entries(given).flatMap(([name, beyond]): Related[] => {
    const path = prefix + name;
    const relation = metadata.findRelationWithPropertyPath(path);
    if (!relation && !metadata.relations.some(({ propertyPath }) => propertyPath.startsWith(`${path}.`))) {
      const known = metadata.relations.map(({ propertyPath }) => propertyPath);
      throw new RowkitError(
        'UNKNOWN_PROPERTY',
        { ...owner.place, property: path },
        `There is no such relation. ${known.length > 0 ? `Use one of: ${known.join(', ')}.` : 'The entity has none.'}`,
      );
    }
    if (beyond === false || beyond === undefined) return [];
    if (!relation) return parse(owner, beyond, `${path}.`, depth + 1);
    if (beyond !== true && !isPlainObject(beyond)) throw invalid(owner, path, beyond);
    const related = resolve(owner, relation);
    const isEnd = beyond === true || Object.keys(beyond).length === 0;
    return [{ ...related, nested: isEnd ? [] : parse(targetOf(related), beyond, '', depth + 1) }];
  });
}

/** Checks a call's `relations`, and resolves them to tables and columns. */
export function relationTree(owner: TrackedEntity, given: unknown): Related[] {
  return given === undefined ? [] : parse(owner, Array.isArray(given) ? fromPaths(owner, given) : given, '', 0);
}

/** The relations at every depth. */
export function flatten(tree: readonly Related[]): Related[] {
  return tree.flatMap((related) => [related, ...flatten(related.nested)]);
}

/** The tree as TypeORM's `find` takes it. */
export function findRelationsOf(tree: readonly Related[]): ObjectLiteral {
  const relations = {};
  for (const { relation, nested } of tree)
    setPath(relations, relation.propertyPath.split('.'), nested.length > 0 ? findRelationsOf(nested) : true);
  return relations;
}

/** Asks the database how it compares the text keys of these relations. Call it before rows are matched. */
export async function learnCollations({ dialect, runner }: Reader, tree: readonly Related[]): Promise<void> {
  for (const { table, own, other } of flatten(tree)) {
    for (const [index, column] of other.entries()) {
      if (column.kind === 'text')
        column.ignoresCase ??= await dialect.search.ignoresCase?.(runner, table.sql, column.sql);
      (own[index] as Column).ignoresCase ??= column.ignoresCase;
    }
  }
}
