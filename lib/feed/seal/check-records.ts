import { NOTICES } from '../../history/events/publication';
import { remember } from '../../support/collections';
import type { Amendment } from './amendments';
import { valueAt } from './check-position';
import { RECORD, withAmendment, type RecordKind } from './records';
import type { Findings } from './report';
import { NO_HASH } from './scheme';
import type { SealedEvent } from './sealed-events';

interface Batch {
  hash: string;
  count: number;
  entities: Set<string>;
  positions: [number, number];
  hasSnapshots: boolean;
}

/** Matches each batch of amendments with the later event that records it. It holds only the batches that wait for theirs. */
export class RecordCheck {
  private readonly open = new Map<string, Batch>();

  constructor(
    private readonly findings: Findings,
    private readonly isArchive: boolean,
    /** Records up to this position are not listed. */
    private readonly known: number,
  ) {}

  addAmendment(amendment: Amendment): void {
    const { position, change } = amendment;
    if (change?.kind === 'void') return;
    const batch = remember(this.open, amendment.batch, (): Batch => ({
      hash: NO_HASH,
      count: 0,
      entities: new Set(),
      positions: [position, position],
      hasSnapshots: false,
    }));
    batch.hash = withAmendment(batch.hash, amendment);
    batch.count++;
    batch.positions[1] = position;
    batch.hasSnapshots ||= change?.kind === 'replaced';
    if (change) batch.entities.add(change.entity);
  }

  addEvent(event: SealedEvent, position: number | null): void {
    const { entity, header } = event;
    if (entity !== NOTICES || header.rowId !== RECORD) return;
    const detail = (name: string): unknown => valueAt(event, 'details', name);
    const name = String(detail('batch'));
    const kind = header.event as RecordKind;
    // A prune in the app's database is no leave to remove the same events from the archive.
    const batch = (detail('archive') === true) === this.isArchive ? this.open.get(name) : undefined;
    const own =
      batch &&
      batch.hash === detail('hash') &&
      batch.count === detail('count') &&
      !(batch.hasSnapshots && kind === 'erase')
        ? batch
        : undefined;
    if (own) this.open.delete(name);
    // An archive also gets the records of other archives.
    if (!batch && !this.isArchive && detail('archive') !== true)
      this.findings.problem(position ?? 0, 'changed', `The amendments that event ${header.id} records are gone.`);
    if (position !== null && position <= this.known) return;
    this.findings.report.records.push({
      position,
      kind,
      actor: (valueAt(event, 'actor') as string | undefined) ?? null,
      time: String(header.triggeredOn),
      transactionId: String(header.transactionId),
      events: Number(detail('count')),
      entities: [...(own?.entities ?? [])].sort(),
      positions: own?.positions ?? [],
    });
  }

  end(): void {
    for (const { positions, count } of this.open.values())
      this.findings.problem(
        positions[0],
        'changed',
        `No later event records the ${count} amendments that begin here, as they are now.`,
      );
  }
}
