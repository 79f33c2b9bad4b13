import type { Notes } from '../../values/recorded';
import { LINK_EVENTS } from '../events/row-event';
import type { StoredEvent } from '../events/stored-event';
import type { TrackedEntity } from '../reading/tracked-entity';
import { LinkLog } from '../relations/links';
import { linkName } from '../undo/later-events';
import { recordedEnds } from './link-check';

/** The link events of one row that `prune` meets. A link that still holds keeps its event. */
export class OldLinks {
  private readonly log: LinkLog;
  private readonly ended: StoredEvent[] = [];
  private readonly standing = new Map<string, StoredEvent>();
  private readonly staying = new Set<string>();
  /** The time from which the events that stay tell the row's links. */
  private since: number | undefined;

  constructor(private readonly tracked: TrackedEntity) {
    this.log = new LinkLog(tracked.tracker);
  }

  add(event: StoredEvent, mustStay: boolean): void {
    this.log.add(event);
    if (event.notes?.links) this.noteSince(event.notes.linksSince ?? event.time);
    if (!LINK_EVENTS.includes(event.event) || !event.details) return;
    const name = linkName(this.tracked.tracker, event);
    const earlier = this.standing.get(name);
    if (earlier) this.ended.push(earlier);
    this.standing.delete(name);
    if (earlier ?? event.event === 'unlink') this.noteSince(event.time);
    // The unlink after a link that must stay stays too.
    const follows = this.staying.delete(name);
    if (mustStay && event.event === 'link') this.staying.add(name);
    if (mustStay || (follows && event.event === 'unlink')) return;
    if (event.event === 'link') this.standing.set(name, event);
    else this.ended.push(event);
  }

  /** A row that is gone loses `all`. */
  removable(which: 'ended' | 'all'): StoredEvent[] {
    return which === 'all' ? [...this.ended, ...this.standing.values()] : this.ended;
  }

  /** What the snapshot must say in the place of the events that it stands for. */
  notes(): Pick<Notes, 'links' | 'linksSince'> {
    const links = recordedEnds(this.tracked)
      .filter((end) => this.log.isWholeAt(end))
      .map(({ side }) => side.relation);
    return links.length > 0 ? { links, linksSince: this.since } : {};
  }

  private noteSince(time: number): void {
    this.since = Math.max(this.since ?? time, time);
  }
}
