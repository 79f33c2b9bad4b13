import { AsyncLocalStorage } from 'node:async_hooks';

const DISABLE_AFTER_MILLISECONDS = 20;

/**
 * An async context that is switched off while nothing uses it, since before Node 24 one that is on slows every promise in
 * the process. Code that outlives a use may or may not still see its value, so the value itself must say that it has ended.
 */
export class TransientContext<T> {
  private readonly storage = new AsyncLocalStorage<T>();
  private uses = 0;
  private timer: NodeJS.Timeout | undefined;

  get value(): T | undefined {
    return this.storage.getStore();
  }

  /** Call it between `retain` and `release`. */
  run<R>(value: T, work: () => R): R {
    return this.storage.run(value, work);
  }

  retain(): void {
    this.uses++;
  }

  release(): void {
    if (--this.uses > 0) return;
    this.timer =
      this.timer?.refresh() ??
      setTimeout(() => this.uses === 0 && this.storage.disable(), DISABLE_AFTER_MILLISECONDS).unref();
  }
}
