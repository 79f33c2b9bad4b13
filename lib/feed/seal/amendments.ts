// What erasure and `prune` have done to each position, in the table beside the events.
import type { ObjectLiteral } from 'typeorm';
import { parseJson } from '../../codecs/codec';
import { Params } from '../../dialects/params';
import type { Lock } from '../../dialects/rows';
import { BATCH_BYTES, BATCH_ROWS, selectRows } from '../../rows/read';
import type { Reader } from '../../rows/reader';
import { chunks, isPlainObject } from '../../support/collections';
import type { FeedStore } from '../store';
import { bodyOf, type Header } from './scheme';

export type Change =
  /** Some commitments have gone, and others have come. */
  | { kind: 'erased'; entity: string; dropped: string[]; added: string[] }
  | { kind: 'removed'; entity: string; body: string }
  /** A snapshot with the body `by` has taken the event's place. */
  | { kind: 'replaced'; entity: string; body: string; by: string }
  /** The event had gone before it could be sealed. */
  | { kind: 'void' };

export interface Amendment {
  position: number;
  /** Its number among those of the position, from 1. */
  step: number;
  batch: string;
  /** As it is stored. */
  text: string;
  /** `undefined` if the text is not one. */
  change: Change | undefined;
}

const COLUMNS = ['position', 'step', 'batch', 'change'];
const isText = (value: unknown): boolean => typeof value === 'string';
const isList = (value: unknown): boolean => Array.isArray(value) && value.every(isText);

function changeIn(text: string): Change | undefined {
  const change: unknown = parseJson(text);
  if (!isPlainObject(change)) return undefined;
  const { kind, entity, dropped, added, body, by } = change;
  const isWhole =
    kind === 'erased'
      ? isList(dropped) && isList(added)
      : isText(body) && (kind === 'removed' || (kind === 'replaced' && isText(by)));
  return kind === 'void' || (isWhole && isText(entity)) ? (change as Change) : undefined;
}

export function amendmentOf(position: number, step: number, change: Change): Amendment {
  return { position, step, batch: '', text: JSON.stringify(change), change };
}

/** In order. `condition` gets the name of the position's column. */
export async function readAmendments(
  reader: Reader,
  store: FeedStore,
  condition: (position: string) => string,
  { limit, lock = 'none' }: { limit?: number; lock?: Lock } = {},
): Promise<Amendment[]> {
  const names = COLUMNS.map((name) => reader.dialect.names.escape(name));
  const filter = {
    where: ` WHERE ${condition(String(names[0]))}`,
    order: ` ORDER BY ${names.slice(0, 2).join(', ')}`,
    limit,
    params: {},
  };
  const rows = await selectRows(reader, store.sideTable('seal'), names.join(', '), filter, lock);
  return rows.map(({ position, step, batch, change }: ObjectLiteral) => ({
    position: Number(position),
    step: Number(step),
    batch: String(batch),
    text: String(change),
    change: changeIn(String(change)),
  }));
}

export const between =
  (after: number, upTo: number) =>
  (position: string): string =>
    `${position} > ${after} AND ${position} <= ${upTo}`;

export async function writeAmendments(
  reader: Reader,
  store: FeedStore,
  amendments: readonly Amendment[],
): Promise<void> {
  const head = `INSERT INTO ${store.sideTable('seal').sql} (${COLUMNS.map((name) => reader.dialect.names.escape(name)).join(', ')})`;
  for (const part of chunks(amendments, BATCH_ROWS, { of: ({ text }) => text.length, limit: BATCH_BYTES / 4 })) {
    const params = new Params();
    const tuples = part.map(
      ({ position, step, batch, text }) => `(${position}, ${step}, ${params.add(batch)}, ${params.add(text)})`,
    );
    await reader.query(`${head} VALUES ${tuples.join(', ')}`, params);
  }
}

/** One position's amendments, as they bear on the event that it has now. */
export class Past {
  /** The last time that the event was removed or replaced. It has the position's first body. */
  readonly ending: Extract<Change, { body: string }> | undefined;
  readonly erasures: Extract<Change, { kind: 'erased' }>[] = [];

  constructor(readonly amendments: readonly Amendment[] = []) {
    for (const { change } of amendments) {
      if (change?.kind === 'erased') this.erasures.push(change);
      else if (change && change.kind !== 'void') [this.ending, this.erasures] = [change, []];
    }
  }

  get nextStep(): number {
    return (this.amendments.at(-1)?.step ?? 0) + 1;
  }

  /** The body that the present event had before it was erased from. */
  bodyOf(header: Header, commitments: readonly string[]): string {
    if (this.erasures.length === 0) return bodyOf(header, commitments);
    const added = new Set(this.erasures.flatMap((each) => each.added));
    const all = [...commitments, ...this.erasures.flatMap((each) => each.dropped)];
    // An erased mark that has been taken away must not go unseen.
    const lost = [...added].filter((commitment) => !all.includes(commitment));
    return bodyOf(header, [...all.filter((commitment) => !added.has(commitment)), ...lost]);
  }
}
