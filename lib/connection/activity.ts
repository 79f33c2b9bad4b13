import type { QueryRunner } from 'typeorm';
import { dialectFor } from '../dialects/dialect-for';
import { RowkitError } from '../errors';
import { Slot } from '../support/process-state';
import { dataSourceOf } from '../typeorm/internals';
import { optionsOf } from './options';

/** What a connection is doing, so that those who wait for it can tell a long write from one that will never end. */
export class Activity {
  private running = 0;
  private since = performance.now();

  get isRunning(): boolean {
    return this.running > 0;
  }

  get idleMilliseconds(): number {
    return this.running > 0 ? 0 : performance.now() - this.since;
  }

  touch(): void {
    this.since = performance.now();
  }

  /** Counts the connection as busy until `work` is over. */
  during<T>(work: Promise<T>): Promise<T> {
    this.running++;
    // One chain: V8 leaves the callers out of an error's stack where a promise has two listeners.
    return work.then(this.succeed, this.fail) as Promise<T>;
  }

  private readonly succeed = (result: unknown): unknown => {
    this.running--;
    this.touch();
    return result;
  };

  private readonly fail = (error: unknown): never => {
    this.succeed(undefined);
    throw error;
  };
}

const ACTIVITY = new Slot<QueryRunner, Activity>('activity');

export function activityOf(runner: QueryRunner): Activity {
  let activity = ACTIVITY.get(runner);
  if (!activity) ACTIVITY.set(runner, (activity = new Activity()));
  return activity;
}

/** `undefined` until somebody has taken a turn on the connection. */
export function knownActivity(runner: QueryRunner): Activity | undefined {
  return ACTIVITY.get(runner);
}

const IDLE_TIMEOUT = 30_000;

export function idleTimeoutOf(runner: QueryRunner): number {
  return optionsOf(dataSourceOf(runner))?.idleTimeout ?? IDLE_TIMEOUT;
}

/** Calls `giveUp` once the connection has been idle for `milliseconds`, and `isStuck` agrees. Returns the function that cancels this. */
export function whenIdle(
  runner: QueryRunner,
  milliseconds: number,
  giveUp: () => void,
  isStuck = (): boolean => true,
): () => void {
  let timer: NodeJS.Timeout | undefined;
  const wait = (left: number): void => void (timer = setTimeout(check, Math.min(Math.max(left, 1), 2 ** 30)));
  const check = (): void => {
    const left = milliseconds - activityOf(runner).idleMilliseconds;
    if (left <= 0 && isStuck()) giveUp();
    else wait(left > 0 ? left : milliseconds);
  };
  wait(milliseconds - activityOf(runner).idleMilliseconds);
  return () => clearTimeout(timer);
}

export function connectionBusy(runner: QueryRunner): RowkitError {
  return new RowkitError(
    'CONNECTION_BUSY',
    {},
    `This call waited for the connection, whose holder has been idle for ${idleTimeoutOf(runner)} ms and may be waiting for this very call. Nothing was written. Use the manager of that transaction or hook, or raise idleTimeout.`,
  );
}

export function isPoolExhausted(runner: QueryRunner): boolean {
  const dataSource = dataSourceOf(runner);
  return dialectFor(dataSource).results.isPoolExhausted(dataSource);
}

/** Awaits the caller's code while a write holds its connection. If that code needs another from a full pool, none will come. */
export function unlessStarved<T>(runner: QueryRunner, result: T | Promise<T>): T | Promise<T> {
  if (!(result instanceof Promise)) return result;
  return new Promise((resolve, reject) => {
    const starved = (): void =>
      reject(
        new RowkitError(
          'CONNECTION_BUSY',
          {},
          `A hook, or a function that describes the event, has waited ${idleTimeoutOf(runner)} ms while the pool is full, so the write was undone. Query through the manager that it is given.`,
        ),
      );
    result
      .then(resolve, reject)
      .finally(whenIdle(runner, idleTimeoutOf(runner), starved, () => isPoolExhausted(runner)))
      .catch(reject);
  });
}
