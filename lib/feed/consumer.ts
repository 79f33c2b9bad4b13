import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import type { DataSource } from 'typeorm';
import { reportError } from '../connection/options';
import { RowkitError } from '../errors';
import { shortened } from '../support/text';
import { Lease } from './lease';
import { forgetActors, hasPendingActors } from './notices';
import { RunningConsumers } from './running';
import { sequence, sequenceAll } from './sequencer';
import type { FeedStore } from './store';

/** A consumer that has been started. It runs until it is stopped, or its DataSource is destroyed. */
export interface Consumer {
  /** Resolves once every event that has committed by now has been handled, in this process or another. It waits through a handler's failures. */
  caughtUp(options?: { signal?: AbortSignal }): Promise<void>;
  /** Resolves after the batch in hand. Another process can then take over at once. */
  stop(): Promise<void>;
}

export interface Settings {
  name: string;
  lease: number;
  pollInterval: number;
  batchSize: number;
  onError: ((error: unknown) => unknown) | undefined;
  archive?: DataSource;
}

/** Handles what follows `after`, and moves the cursor through the lease. Resolves to the cursor's new position, if it has moved. */
export type Step = (after: number, head: number, lease: Lease) => Promise<number | undefined>;

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 30_000;
/** Commits that follow closely on one another are handled together. */
const SHORTEST_PAUSE = 10;

/** A consumer must not inherit the actor, the transaction or the `withoutHistory` of the code that starts it. */
const outsideAnyContext = AsyncLocalStorage.snapshot();

export class FeedConsumer implements Consumer {
  readonly name: string;
  readonly feed: string;
  readonly archive: DataSource | undefined;
  private readonly ended: Promise<void>;
  private readonly stopping = new AbortController();
  private readonly waiters = new Set<{ position: number; resolve(): void }>();
  private readonly ownTable: string;
  private lease: Lease | undefined;
  private hasNews = false;
  private interrupt: ((by: 'news' | 'stop') => void) | undefined;

  constructor(
    private readonly store: FeedStore,
    private readonly settings: Settings,
    private readonly step: Step,
  ) {
    [this.name, this.feed, this.archive] = [settings.name, store.events.metadata.name, settings.archive];
    this.ownTable = store.sideTable('feed').sql;
    const running = RunningConsumers.of(store.schema.dataSource);
    running.add(this);
    this.ended = outsideAnyContext(() => this.run()).finally(() => running.all.delete(this));
  }

  async caughtUp({ signal: given }: { signal?: AbortSignal } = {}): Promise<void> {
    const signal = given ? AbortSignal.any([given, this.stopping.signal]) : this.stopping.signal;
    const position = await sequenceAll(this.store, signal);
    signal.throwIfAborted();
    await new Promise<void>((resolve, reject) => {
      const abort = (): void => (this.waiters.delete(waiter), reject(signal.reason as Error));
      const waiter = { position, resolve: (): void => (signal.removeEventListener('abort', abort), resolve()) };
      signal.addEventListener('abort', abort, { once: true });
      this.waiters.add(waiter);
      this.wake('');
    });
  }

  stop(): Promise<void> {
    this.stopping.abort(new RowkitError('CONSUMER_STOPPED', {}, `The consumer '${this.name}' has been stopped.`));
    this.interrupt?.('stop');
    return this.ended;
  }

  wake(sql: string): void {
    // A consumer that waits for the lease has nothing to gain, unless somebody is waiting for it.
    if (sql.includes(this.ownTable) || (!this.lease && this.waiters.size === 0)) return;
    this.hasNews = true;
    this.interrupt?.('news');
  }

  private async run(): Promise<void> {
    for (let failures = 0; !this.stopping.signal.aborted;) {
      try {
        this.hasNews = false;
        const pause = await this.round();
        failures = 0;
        await (pause > 0 ? this.idle(pause) : setImmediate());
      } catch (error) {
        await this.report(error);
        await this.pause(Math.min(FIRST_PAUSE * 2 ** failures++, LONGEST_PAUSE), 'stop');
      }
    }
    const { lease } = this;
    lease?.end();
    if (lease)
      await this.store
        .alone((reader) => lease.change(reader, { owner: null }))
        .catch((error: unknown) => this.tell(error));
  }

  /** Does what there is to do, and resolves to the milliseconds until it should look again. */
  private async round(): Promise<number> {
    const { store, settings } = this;
    const { pollInterval, batchSize } = settings;
    const state = await store.alone((reader) => store.state(reader));
    if (!state) return pollInterval;
    const own = state.rows.find(({ name }) => name === this.name);
    if (!own) {
      void this.stop();
      throw new RowkitError(
        'CONSUMER_STOPPED',
        {},
        `The consumer '${this.name}' has been removed from the feed, so it has stopped.`,
      );
    }
    this.reached(own.position);

    if (own.owner !== this.lease?.id || this.lease.signal.aborted) {
      this.lease = void this.lease?.end();
      if (own.leaseLeft > 0)
        return Math.min(own.leaseLeft, this.waiters.size > 0 ? FIRST_PAUSE : Infinity, pollInterval);
      const lease = new Lease(store, this.name, settings.lease);
      if (await lease.claim()) this.lease = lease;
      return this.lease ? 0 : SHORTEST_PAUSE;
    }
    const { lease } = this;
    if (own.leaseLeft <= 0) return lease.renew().then(() => 0);

    const wantsMore = state.isBehind && state.head - own.position < batchSize;
    const head = (wantsMore ? await sequence(store, state, settings.lease) : undefined) ?? state.head;
    if (own.position >= head) {
      if (own.error !== null) await store.alone((reader) => lease.change(reader, { error: null }));
      return state.isBehind ? Math.min(FIRST_PAUSE, pollInterval) : pollInterval;
    }
    const position = await this.step(own.position, head, lease);
    if (position === undefined) return SHORTEST_PAUSE;
    // A notice may have come with the events that have just got their positions.
    if (wantsMore || hasPendingActors(state.rows)) await store.alone((reader) => forgetActors(reader, store));
    this.reached(position);
    return position < head || head - own.position >= batchSize ? 0 : SHORTEST_PAUSE;
  }

  private reached(position: number): void {
    for (const waiter of this.waiters) if (waiter.position <= position && this.waiters.delete(waiter)) waiter.resolve();
  }

  private async idle(milliseconds: number): Promise<void> {
    const least = Math.min(milliseconds, SHORTEST_PAUSE);
    await this.pause(least, 'stop');
    if (!this.hasNews && milliseconds > least) await this.pause(milliseconds - least, 'news');
  }

  /** A stop ends any pause. */
  private pause(milliseconds: number, until: 'news' | 'stop'): Promise<void> {
    return new Promise((resolve) => {
      if (this.stopping.signal.aborted) return resolve();
      const timer = setTimeout(resolve, milliseconds);
      this.interrupt = (by): void => (by === 'stop' || by === until ? (clearTimeout(timer), resolve()) : undefined);
    });
  }

  private async report(error: unknown): Promise<void> {
    const { lease } = this;
    const text = shortened(String(error instanceof Error ? error.message || error.name : error), 1000).replace(
      /[\0\p{Surrogate}]/gu,
      '',
    );
    // The database may be what has failed.
    if (lease) await this.store.alone((reader) => lease.change(reader, { error: text })).catch(() => undefined);
    await this.tell(error);
  }

  private tell(error: unknown): Promise<void> {
    return reportError(this.store.schema.dataSource, error, this.settings.onError);
  }
}
