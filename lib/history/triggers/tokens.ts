import { shortHash } from '../../dialects/triggers/program';
import type { Column } from '../../schema/column';
import type { Tracker } from '../tracking/tracker';

// Trigger contexts and manifests name things by short hashes, which need no escaping and are the same in every release.

const tokenOf = (...parts: unknown[]): string => shortHash(JSON.stringify(parts));

/** Stands for the recording of one class's rows, or of its links along one relation. */
export function historyToken({ events, name, table, metadata }: Tracker, relation?: string): string {
  return tokenOf(
    events.metadata.tableName,
    name,
    table.discriminator ? metadata.discriminatorValue : null,
    relation ?? null,
  );
}

/** Says that a column counts as changed, although it keeps its value: a file has been replaced under its key. */
export function rewriteToken({ metadata }: Column): string {
  return tokenOf('rewritten', metadata.entityMetadata.tableName, metadata.databaseName);
}

export function columnToken(tracker: Tracker, { metadata }: Column, how: 'value' | 'redacted'): string {
  return tokenOf(historyToken(tracker), metadata.databaseName, how);
}
