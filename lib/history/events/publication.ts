// What history must know of an event table that has a change feed. `feed/` implements it.
import type { DataSource, EntityMetadata } from 'typeorm';
import type { Reader } from '../../rows/reader';
import type { Column } from '../../schema/column';
import type { Table } from '../../schema/table';
import { Slot } from '../../support/process-state';
import type { Write } from '../../writes/core/write';
import { RowkitError } from '../../errors';

/** The `entity` of the events in which the library speaks of the history itself. */
export const NOTICES = '$rowkit';

export interface Cursor {
  name: string;
  position: number;
  isArchive: boolean;
}

/** What is about to change some events. */
export interface Amending {
  kind: 'erase' | 'prune';
  ids: readonly number[];
  /** An actor that is being erased. */
  nobody?: string;
}

export interface Publication {
  readonly position: Column;
  /** Set where the events are sealed. */
  readonly seal: Column | undefined;
  /** Runs `work`, which changes or deletes events, and keeps the seal whole. */
  amend(write: Write, amending: Amending, work: () => Promise<unknown>): Promise<unknown>;
  /** Gives a position and a seal to all that has committed. */
  publishAll(signal?: AbortSignal): Promise<number>;
  /** Where each named consumer stands, the one furthest behind first. */
  cursors(reader: Reader): Promise<Cursor[]>;
  /** Tells consumers that an actor has been removed from the events with these ids. */
  announceActor(write: Write, erased: { actor: string; context: boolean; ids: readonly number[] }): Promise<void>;
  /** The archive that the consumer of this name fills, if it runs in this process. */
  runningArchive(name: string): DataSource | undefined;
  /** The name of the consumer that fills an archive; `undefined` if none ever has. */
  archiveName(archive: DataSource): Promise<string | undefined>;
  /** Copies to an archive all that has committed, and resolves to the position that it has then reached. */
  updateArchive(archive: DataSource): Promise<number>;
}

export const PUBLICATION = new Slot<Table, Publication>('publication');

/** Marks an entity that the library adds for its own use. It has no history. */
export const IS_OWN_TABLE = new Slot<EntityMetadata, true>('own-table');

export function brokenSeal({ metadata }: { metadata: EntityMetadata }, position: number): RowkitError {
  return new RowkitError(
    'SEAL_BROKEN',
    { entity: metadata.name },
    `The event at position ${position} is not as it was sealed. Pruning has stopped, since it would destroy the evidence. Run verifySeal().`,
  );
}
