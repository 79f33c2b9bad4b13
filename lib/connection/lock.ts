import { shared } from '../support/process-state';
import { TransientContext } from '../support/transient-context';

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

  /** Waits until nobody holds it. */
  async drain(): Promise<void> {
    while (this.isLocked) {
      await this.acquire();
      this.release();
    }
  }

  release(): void {
    const next = this.waiting.shift();
    if (this.waiting.length === 0) this.stopWatching = void this.stopWatching?.();
    if (next) next.start();
    else this.isLocked = false;
  }
}

const context = shared('connection-locks', () => new TransientContext<ConnectionLock>());

/**
 * One call's exclusive use of a connection. It is re-entrant: what the holder starts, such as a hook's writes or a
 * save's statements, finds the lock in the async context and queues on `inner`. `ConnectionState.withLock` takes it.
 * A self-contained call, which runs none of the app's code, needs no context: its runner carries the lock.
 */
export class ConnectionLock {
  readonly inner = new Mutex();
  /** How many hooks have started each other to get here. */
  hookDepth: number;
  private readonly parent: ConnectionLock | undefined;
  private isHeld = true;
  private isInContext = false;

  constructor(
    readonly key: Mutex,
    enclosing: ConnectionLock | undefined,
    /** Set for `transaction()`, whose callback runs the app's code for as long as it likes. */
    readonly isTransaction: boolean,
  ) {
    let parent = context.value;
    while (parent && (!parent.isHeld || (enclosing && parent !== enclosing && parent.key === key)))
      parent = parent.parent;
    this.parent = parent;
    this.hookDepth = parent?.hookDepth ?? 0;
  }

  /** The innermost lock of the running code. */
  static current(): ConnectionLock | undefined {
    const lock = context.value;
    return lock?.isHeld ? lock : undefined;
  }

  /** The lock on `key` that the running code may re-enter. Work that has outlived its call, as a timer can, may join only a transaction. */
  static enclosing(key: Mutex): ConnectionLock | undefined {
    let hasOutlived = false;
    for (let lock = context.value; lock; lock = lock.parent) {
      if (lock.key !== key) continue;
      if (lock.isHeld && (!hasOutlived || lock.isTransaction)) return lock;
      hasOutlived = true;
    }
    return undefined;
  }

  get enclosesCaller(): boolean {
    for (let lock = context.value; lock; lock = lock.parent) if (lock === this) return true;
    return false;
  }

  /** Runs `work` inside this lock, also from code that has lost the async context. */
  enter<T>(work: () => T): T {
    if (!this.isHeld || this.enclosesCaller) return work();
    if (!this.isInContext) context.retain();
    this.isInContext = true;
    return context.run(this, work);
  }

  /** Waits for all that was started inside this lock and not awaited. */
  drain(): Promise<void> {
    return this.inner.drain();
  }

  release(): void {
    this.isHeld = false;
    if (this.isInContext) context.release();
  }
}
