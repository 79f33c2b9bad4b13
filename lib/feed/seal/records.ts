// Each batch of amendments is named by a later event, its record. An archive has no events of its own, so its records wait in
// its feed table until the archiver has written them in the app's database.
import { randomUUID } from 'node:crypto';
import { withEventContext } from '../../history/tracking/context';
import type { Write } from '../../writes/core/write';
import { noticeActor, writeNotice } from '../notices';
import { ARCHIVED, type FeedStore } from '../store';
import { writeAmendments, type Amendment } from './amendments';
import type { SealRecord } from './report';
import { batched, NO_HASH } from './scheme';

export const RECORD = 'seal';
const WAITING = '$record:';

export type RecordKind = SealRecord['kind'];

export interface RecordDetails {
  batch: string;
  count: number;
  hash: string;
  archive?: true;
}

interface WaitingRecord {
  kind: RecordKind;
  details: RecordDetails;
  actor: string | null;
}

export const withAmendment = (hash: string, { position, step, text }: Amendment): string =>
  batched(hash, [position, step, text]);

/** Stores amendments as one batch, with its record. `nobody` is an actor that the record must not have. */
export async function writeBatch(
  write: Write,
  store: FeedStore,
  kind: RecordKind,
  given: readonly Amendment[],
  nobody?: string,
): Promise<void> {
  if (given.length === 0) return;
  const batch = randomUUID();
  const amendments = given
    .map((each) => ({ ...each, batch }))
    .sort((a, b) => a.position - b.position || a.step - b.step);
  await writeAmendments(write, store, amendments);
  const details = { batch, count: amendments.length, hash: amendments.reduce(withAmendment, NO_HASH) };
  if (!(await store.state(write)).rows.some(({ name }) => name === ARCHIVED))
    return void (await writeNotice(write, store.events, { rowId: RECORD, event: kind, details, nobody }));
  const waiting: WaitingRecord = {
    kind,
    details: { ...details, archive: true },
    actor: await noticeActor(write, nobody),
  };
  await store.add(write, WAITING + batch, 0, JSON.stringify(waiting));
}

/** Writes an archive's waiting records into the app's feed, and resolves to whether it had any. One that comes twice does no harm. */
export async function publishRecords(store: FeedStore, archive: FeedStore): Promise<boolean> {
  const { rows } = await archive.session.read((reader) => archive.state(reader));
  const waiting = rows.filter(({ name }) => name.startsWith(WAITING));
  for (const { name, note } of waiting) {
    const { kind, details, actor } = JSON.parse(String(note)) as WaitingRecord;
    await withEventContext({ actor }, () =>
      store.session.write((write) => writeNotice(write, store.events, { rowId: RECORD, event: kind, details })),
    );
    await archive.session.read((reader) => archive.remove(reader, name));
  }
  return waiting.length > 0;
}
