/**
 * History, hooks and rich columns. Importing it wraps the methods of TypeORM that they need.
 *
 * @module typeorm-rowkit
 */

import './install';

export { RowkitSubscriber } from './subscriber';
export type { Actor, RowkitOptions } from './connection/options';
export { RowkitError, type RowConflict, type RowkitErrorCode } from './errors';
export type { FindingOptions, JobOptions, Progress } from './support/job';

export { RowEvent } from './history/events/row-event';
export { track, Tracked, type EventValues, type TrackedOptions } from './history/tracking/tracked';
export { withEventContext, withoutHistory, type EventContext } from './history/tracking/context';
export { trackAll, TracksAll, type TracksAllOptions } from './history/tracking/tracks-all';
export { SearchIndexes, searchIndexes } from './history/tracking/search-indexes';
export { historyOf, type History, type RowRef, type RowState, type When } from './history/history';
export type { AllAtOptions, EventOf, PruneOptions, StateOptions } from './history/history';
export type { EventWhere } from './history/reading/queries';
export type { Relations } from './history/relations/relation-tree';
export { searchEvents, searchTransactions } from './history/search/search';
export type { EntityRef, EventFilter } from './history/search/filter';
export type { EventPage, PageOptions } from './history/search/pages';
export type { TimelineOptions } from './history/search/timeline';
export type { TransactionPage, TransactionSummary } from './history/search/transactions';
export { describeEvents, type DescribedChange, type DescribedEvent } from './history/search/describe';
export { exportEvents, type ExportOptions } from './history/export/export';
export { triggerSql } from './history/triggers/capture';
export type { TriggerStatements } from './history/triggers/installer';
export { undoTransaction, type UndoResult } from './history/undo/undo';
export type { UndoOptions } from './history/undo/undo-plan';
export type { RevertOptions } from './history/undo/exact-writes';
export type { BackfillResult, CheckpointOptions, CheckpointResult } from './history/upkeep/backfill';
export type { Difference, VerifyOptions, VerifyResult } from './history/upkeep/verify';
export type { PruneResult } from './history/upkeep/prune';
export type { EraseOptions } from './history/upkeep/erase';
export type { EraseResult } from './history/upkeep/erasure';
export { eraseActor, type EraseActorOptions } from './history/upkeep/erase-actor';
export { eraseValues, type EraseValuesOptions, type EraseValuesResult } from './history/upkeep/erase-values';
export type { ValuePlace } from './history/upkeep/live-values';
export type { SkippedRow } from './history/undo/skipped-rows';
export type { Change } from './history/reading/queries';

export {
  AfterColumnChange,
  AroundColumnChange,
  BeforeColumnChange,
  onColumnChange,
  type HookRegistrar,
} from './hooks/declare';
export type { AroundHook, BeforeOptions, ChangeContext, ChangeHook, Next } from './hooks/types';

export {
  InflateColumn,
  inflateColumn,
  inflateTransformer,
  type InflateColumnOptions,
  type Inflation,
} from './columns/inflate-column';
export {
  JsonColumn,
  jsonColumn,
  jsonTransformer,
  type JsonColumnOptions,
  type JsonOptions,
} from './columns/json-column';
export {
  DateTimeColumn,
  dateTimeColumn,
  dateTimeTransformer,
  InflateDateTimes,
  inflateDateTimes,
} from './columns/date-time-column';
export type { DateTimeColumnOptions, InflateDateTimesOptions } from './columns/date-time-column';
export type { DateTimeOptions } from './columns/date-time-converter';
export type { BaseColumnOptions } from './schema/column-spec';
export { getDeflatedColumn, getInflatedColumn, setInflatedColumn, storeInflatedColumn } from './columns/accessors';

export { fileTransformer, FsColumn, fsColumn, type FsColumnOptions } from './files/fs-column';
export { StoredFile, type UploadedFile } from './files/stored-file';
export type { FileInfo, FileNaming, FileOptions } from './files/file-options';
export type { DeliveryOptions } from './files/delivery';
export { sendFile, type SendFileOptions } from './files/send-file';
export type { FileSource } from './files/sources';
export type { ByteRange, FileStat, FileStorage } from './storage/file-storage';
export { DiskStorage } from './storage/disk-storage';
export { MemoryStorage } from './storage/memory-storage';
export { checkFileStorage } from './storage/check-storage';
export { copyRow } from './files/copy-row';
export { sweepFiles, type FileFinding, type SweepOptions, type SweepResult } from './files/sweep';

export { ChangeFeed, changeFeed, type ChangeFeedOptions } from './feed/declare';
export { feedOf, type Feed, type FeedSummary, type ConsumerStatus } from './feed/feed';
export type { ArchiveToOptions, ConsumeOptions, FeedReadOptions } from './feed/feed';
export type { Consumer } from './feed/consumer';
export type { FeedContext, FeedHandler } from './feed/handler';
export type { FeedEvent, FeedPage } from './feed/read';
export type { ArchiveOption } from './history/reading/archive';
export type { VerifySealOptions } from './feed/feed';
export type { Digest, LateEvent, SealProblem, SealRecord, SealReport } from './feed/seal/report';
