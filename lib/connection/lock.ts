import { AsyncLocalStorage } from 'node:async_hooks';
import type { QueryRunner } from 'typeorm';
import { shared } from '../support/process-state';

/** Starts a watch that may call `giveUp`, and returns the function that stops it. */
type Watch = (giveUp: (error: () => Error) => void) => () => void;

/** Admits one caller at a time, in the order of their arrival. */
export class Mutex {
  isLocked = false;
  private waiting: { start(): void; fail?(error: Error): void }[] = [];
  private stopWatching: (() => void) | undefined;

  /** `undefined` if it was free. All who wait with a `watch` fail together when that gives up. */
  acquire(watch?: Watch): Promise<void> | undefined {
    if (!this.isLocked) return void (this.isLocked = true);
    this.stopWatching ??= watch?.((error) => {
      const { waiting } = this;
      this.stopWatching = undefined;
      this.waiting = waiting.filter((waiter) => !waiter.fail);
      for (const waiter of waiting) waiter.fail?.(error());
    });
    return new Promise((start, fail) => this.waiting.push(watch ? { start, fail } : { start }));
  }

  release(): void {
    const next = this.waiting.shift();
    if (this.waiting.length === 0) this.stopWatching = void this.stopWatching?.();
    if (next) next.start();
    else this.isLocked = false;
  }
}

const context = shared('lock-context', () => new AsyncLocalStorage<ConnectionLock>());
const usage = shared('lock-usage', (): { held: number; timer?: NodeJS.Timeout } => ({ held: 0 }));
const DISABLE_AFTER_MILLISECONDS = 20;

/**
 * One call's exclusive use of a connection. It is re-entrant: what the holder starts, such as a hook's writes or a
 * save's statements, finds the lock in the async context and queues on `inner`. `ConnectionState.withLock` takes it.
 */
export class ConnectionLock {
  readonly inner = new Mutex();
  /** How many hooks have started each other to get here. */
  hookDepth: number;
  private readonly parent: ConnectionLock | undefined;
  private isHeld = true;

  constructor(
    readonly runner: QueryRunner,
    private readonly key: Mutex,
    enclosing: ConnectionLock | undefined,
    /** Set for `transaction()`, whose callback runs the app's code for as long as it likes. */
    readonly isTransaction: boolean,
  ) {
    let parent = context.getStore();
    while (parent && (!parent.isHeld || (enclosing && parent !== enclosing && parent.key === key)))
      parent = parent.parent;
    this.parent = parent;
    this.hookDepth = parent?.hookDepth ?? 0;
    usage.held++;
  }

  /** The innermost lock of the running code. */
  static current(): ConnectionLock | undefined {
    const lock = context.getStore();
    return lock?.isHeld ? lock : undefined;
  }

  /** The lock on `key` that the running code may re-enter. Work that has outlived its call, as a timer can, may join only a transaction. */
  static enclosing(key: Mutex): ConnectionLock | undefined {
    let hasOutlived = false;
    for (let lock = context.getStore(); lock; lock = lock.parent) {
      if (lock.key !== key) continue;
      if (lock.isHeld && (!hasOutlived || lock.isTransaction)) return lock;
      hasOutlived = true;
    }
    return undefined;
  }

  get enclosesCaller(): boolean {
    for (let lock = context.getStore(); lock; lock = lock.parent) if (lock === this) return true;
    return false;
  }

  /** Runs `work` inside this lock, also from code that has lost the async context. */
  enter<T>(work: () => T): T {
    return this.isHeld && !this.enclosesCaller ? context.run(this, work) : work();
  }

  /** Waits for all that was started inside this lock and not awaited. */
  async drain(): Promise<void> {
    while (this.inner.isLocked) {
      await this.inner.acquire();
      this.inner.release();
    }
  }

  /** Before Node 24, an async context slows every promise in the process, so it is switched off while no lock is held. */
  release(): void {
    this.isHeld = false;
    if (--usage.held > 0) return;
    usage.timer =
      usage.timer?.refresh() ??
      setTimeout(() => usage.held === 0 && context.disable(), DISABLE_AFTER_MILLISECONDS).unref();
  }
}
