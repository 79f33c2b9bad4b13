import type { QueryRunner } from 'typeorm';
import { connectionBusy, idleTimeoutOf, whenIdle } from './activity';

interface Waiter {
  start(): void;
  /** Set for one that gives up when the connection stays idle. */
  fail?(error: Error): void;
}

export class Queue {
  busy = false;
  private waiting: Waiter[] = [];
  private stopWatching: (() => void) | undefined;

  /** Takes the queue at once if it is free; otherwise the promise says when. With `watched`, it fails once that has long been idle. */
  acquire(watched?: QueryRunner): Promise<void> | undefined {
    if (!this.busy) {
      this.busy = true;
      return undefined;
    }
    if (watched) this.stopWatching ??= whenIdle(watched, idleTimeoutOf(watched), () => this.giveUp(watched));
    return new Promise((start, fail) => this.waiting.push(watched ? { start, fail } : { start }));
  }

  release(): void {
    const next = this.waiting.shift();
    if (this.waiting.length === 0) {
      this.stopWatching?.();
      this.stopWatching = undefined;
    }
    if (next) next.start();
    else this.busy = false;
  }

  private giveUp(runner: QueryRunner): void {
    const { waiting } = this;
    this.stopWatching = undefined;
    this.waiting = waiting.filter((waiter) => !waiter.fail);
    for (const waiter of waiting) waiter.fail?.(connectionBusy(runner));
  }
}
