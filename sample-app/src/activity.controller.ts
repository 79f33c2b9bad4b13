import { Controller, Sse, type MessageEvent, type OnModuleDestroy } from '@nestjs/common';
import { ReplaySubject, type Observable } from 'rxjs';
import { DataSource } from 'typeorm';
import { describeEvents, type FeedEvent } from 'typeorm-rowkit';
import { OnFeed } from 'typeorm-rowkit/nestjs';
import { Band } from './entities/band';

const RECENT = 5;

/** Tells every open page of each change, whoever made it. With several instances, a broker would stand in between. */
@Controller('api/activity')
export class ActivityController implements OnModuleDestroy {
  private readonly messages = new ReplaySubject<MessageEvent>(RECENT);

  constructor(private readonly dataSource: DataSource) {}

  @OnFeed('live-activity', { entity: [Band], lease: 3000 })
  async announce(events: FeedEvent[]): Promise<void> {
    for (const { event, label, actorLabel } of await describeEvents(this.dataSource, events)) {
      const { position, event: kind, actor } = event;
      if (label !== undefined) this.messages.next({ data: { position, kind, label, by: actorLabel ?? actor } });
    }
  }

  @Sse()
  stream(): Observable<MessageEvent> {
    return this.messages;
  }

  onModuleDestroy(): void {
    this.messages.complete();
  }
}
