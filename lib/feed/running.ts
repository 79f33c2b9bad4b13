import type { AfterQueryEvent, DataSource, EntitySubscriberInterface } from 'typeorm';
import { bareSubscribers } from '../connection/options';
import { Slot } from '../support/process-state';

interface Running {
  readonly name: string;
  /** The event entity's name. */
  readonly feed: string;
  readonly archive?: DataSource;
  /** Hears of a statement that may have committed events. */
  wake(sql: string): void;
  stop(): Promise<void>;
}

const RUNNING = new Slot<DataSource, RunningConsumers>('running-consumers');

/** The consumers that a DataSource has in this process. It wakes them at each commit, and stops them before it is destroyed. */
export class RunningConsumers implements EntitySubscriberInterface {
  readonly all = new Set<Running>();
  /** Those of other DataSources that write to this one. */
  private readonly writers = new Set<Running>();

  private constructor(private readonly dataSource: DataSource) {
    const destroy = dataSource.destroy.bind(dataSource);
    dataSource.destroy = async (): Promise<void> => {
      await Promise.all([...this.all, ...this.writers].map((consumer) => consumer.stop()));
      this.writers.clear();
      return destroy();
    };
  }

  static of(dataSource: DataSource): RunningConsumers {
    const running = RUNNING.get(dataSource) ?? new RunningConsumers(dataSource);
    RUNNING.set(dataSource, running);
    return running;
  }

  add(consumer: Running): void {
    this.all.add(consumer);
    // `initialize` replaces the list.
    const { subscribers } = this.dataSource;
    if (!subscribers.includes(this)) subscribers.push(this);
  }

  needs(consumer: Running): void {
    this.writers.add(consumer);
  }

  afterQuery({ query, success, queryRunner }: AfterQueryEvent): void {
    if (this.all.size === 0 || !success || typeof query !== 'string') return;
    const commits = queryRunner.isTransactionActive ? /^\s*COMMIT/i.test(query) : !/^\s*(SELECT|SET)\b/i.test(query);
    if (commits) for (const consumer of this.all) consumer.wake(query);
  }
}
bareSubscribers.add(RunningConsumers);
