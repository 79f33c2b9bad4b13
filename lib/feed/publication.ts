import type { DataSource } from 'typeorm';
import type { Amending, Cursor, Publication } from '../history/events/publication';
import type { Reader } from '../rows/reader';
import type { Write } from '../writes/core/write';
import { Archiver } from './archiver';
import { announceActor } from './notices';
import { RunningConsumers } from './running';
import { amend } from './seal/amend';
import { sequenceAll } from './sequencer';
import { ARCHIVE_NOTE, FeedStore, isConsumer } from './store';

/** The feed, as erasure and `prune` see it. */
export class FeedPublication extends FeedStore implements Publication {
  async cursors(reader: Reader): Promise<Cursor[]> {
    const consumers = (await this.state(reader)).rows.filter(isConsumer).sort((a, b) => a.position - b.position);
    return consumers.map(({ name, position, note }) => ({ name, position, isArchive: note === ARCHIVE_NOTE }));
  }

  announceActor(write: Write, erased: Parameters<Publication['announceActor']>[1]): Promise<void> {
    return announceActor(write, this, erased);
  }

  amend(write: Write, amending: Amending, work: () => Promise<unknown>): Promise<unknown> {
    return this.seal ? amend(write, this, amending, work) : work();
  }

  publishAll(signal?: AbortSignal): Promise<number> {
    return sequenceAll(this, signal);
  }

  runningArchive(name: string): DataSource | undefined {
    const running = [...RunningConsumers.of(this.schema.dataSource).all];
    return running.find((each) => each.name === name && each.feed === this.events.metadata.name)?.archive;
  }

  async archiveName(archive: DataSource): Promise<string | undefined> {
    return (await new Archiver(this, archive).progress())?.note ?? undefined;
  }

  updateArchive(archive: DataSource): Promise<number> {
    return new Archiver(this, archive).update();
  }
}
