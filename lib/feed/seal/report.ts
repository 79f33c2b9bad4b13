import { RowkitError, show } from '../../errors';
import { isObject } from '../../support/collections';
import { VERSION } from './scheme';

/** Stands for all events up to a position. Keep it where the database's administrators cannot change it. */
export interface Digest {
  version: number;
  position: number;
  hash: string;
  /** When it was taken, by the database's clock. */
  time: string;
}

export interface SealProblem {
  /** The event's position. For a `digest`, the last one that it covers; for an event that has none, that of the event which it precedes. */
  position: number;
  kind: 'changed' | 'missing' | 'digest';
  message: string;
}

/** What one step of an erasure or a prune did to sealed events. */
export interface SealRecord {
  /** The record's own position; null until it is sealed. */
  position: number | null;
  /** `copy` is an archive's record of what had been done to events before it got them. */
  kind: 'erase' | 'prune' | 'copy';
  actor: string | null;
  time: string;
  transactionId: string;
  /** How many events it changed or removed. */
  events: number;
  /** Their entities, and the first and last of their positions. Both are empty if it was done in the other of the app's database and its archive. */
  entities: string[];
  positions: number[];
}

/** An event that a digest does not cover although it is dated before that digest, or has a lower id than one that it covers. */
export interface LateEvent {
  position: number | null;
  id: number;
  entity: string;
  rowId: string;
}

export interface SealReport {
  /** The sealed events that were checked. */
  events: number;
  /** The events that have no seal yet. */
  unsealed: number;
  /** By position. The log is intact only if there is none. */
  problems: SealProblem[];
  /** Each erasure and prune since the oldest digest. */
  records: SealRecord[];
  /** From a transaction that was open at the time, or backdated. */
  late: LateEvent[];
  /** Present where `problems` or `late` has been cut off after 1,000. */
  isCut?: true;
}

export const LONGEST_LIST = 1000;

/** A report in the making. */
export class Findings {
  readonly report: SealReport = { events: 0, unsealed: 0, problems: [], records: [], late: [] };

  problem(position: number, kind: SealProblem['kind'], message: string): void {
    this.add(this.report.problems, { position, kind, message });
  }

  add<T>(list: T[], item: T): void {
    if (list.length < LONGEST_LIST) list.push(item);
    else this.report.isCut = true;
  }
}

/** Checks what was given as digests, and sorts them. */
export function checkedDigests(given: unknown): Digest[] {
  const refuse = (problem: string): never => {
    throw new RowkitError(
      'INVALID_ARGUMENT',
      {},
      `${problem} Give what feed.digest() or \`rowkit seal\` has made, unchanged.`,
    );
  };
  if (!Array.isArray(given)) return refuse(`digests is ${show(given)}, and no array.`);
  const digests = given.map((digest: unknown, index): Digest => {
    const { version, position, hash, time } = isObject(digest) ? digest : ({} as Record<string, unknown>);
    if (typeof version === 'number' && version > VERSION)
      throw new RowkitError(
        'UNKNOWN_FORMAT',
        {},
        `Digest ${index + 1} is of version ${version}. Upgrade typeorm-rowkit.`,
      );
    const isValid =
      version === VERSION &&
      Number.isSafeInteger(position) &&
      Number(position) >= 0 &&
      typeof hash === 'string' &&
      /^[0-9a-f]{64}$/.test(hash) &&
      typeof time === 'string' &&
      !Number.isNaN(Date.parse(time));
    return isValid ? (digest as Digest) : refuse(`Digest ${index + 1} is not one.`);
  });
  return digests.sort((a, b) => a.position - b.position || Date.parse(a.time) - Date.parse(b.time));
}
