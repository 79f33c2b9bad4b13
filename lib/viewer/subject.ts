import type { TrackedEntity } from '../history/reading/tracked-entity';
import type { Related } from '../history/relations/relation-tree';
import type { Reader } from '../rows/reader';
import type { Query } from './address';
import type { Scope } from './scope';

/** The row that an address names. */
export interface Subject {
  scope: Scope;
  reader: Reader;
  tracked: TrackedEntity;
  rowId: string;
  /** The relations that can be shown, and the paths of those that are. */
  relations: Related[];
  chosen: string[];
  /** The parameters that all of its views share. */
  query: Query;
}
