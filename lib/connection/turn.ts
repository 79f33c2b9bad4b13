import { AsyncLocalStorage } from 'node:async_hooks';
import type { DataSource, QueryRunner } from 'typeorm';
import { remember } from '../support/collections';
import { shared } from '../support/process-state';

class Queue {
  busy = false;
  private readonly waiting: (() => void)[] = [];

  /** Takes the queue at once if it is free; otherwise the promise says when. */
  acquire(): Promise<void> | undefined {
    if (this.busy) return new Promise((resolve) => this.waiting.push(resolve));
    this.busy = true;
    return undefined;
  }

  release(): void {
    const next = this.waiting.shift();
    if (next) next();
    else this.busy = false;
  }
}

/**
 * One call's exclusive use of a connection. Savepoints are a stack, so writes on one connection cannot overlap.
 * What the holder starts (a hook's writes, a save's statements) takes turns inside its turn.
 */
export interface Turn {
  readonly runner: QueryRunner;
  readonly inner: Queue;
  parent: Turn | undefined;
  open: boolean;
  /** Whether work that outlived a turn inside this one, a timer for instance, may still run inside this one. */
  hostsLateWork: boolean;
  /** How many hooks have started each other to get here. */
  hookDepth: number;
}

const IDLE_MILLISECONDS = 20;

type Callback = () => Promise<void>;

const current = shared('turn', () => new AsyncLocalStorage<Turn>());
const queues = shared('queues', () => new WeakMap<QueryRunner, Queue>());
const deferrals = shared('deferrals', () => new WeakMap<QueryRunner, Callback[]>());

const usage = shared('turn-usage', (): { open: number; timer?: NodeJS.Timeout } => ({ open: 0 }));

/** Before Node 24, tracking a context slows every promise in the process, so it stops while nothing is written. */
function disableWhenIdle(): void {
  if (--usage.open > 0) return;
  usage.timer =
    usage.timer?.refresh() ?? setTimeout(() => usage.open === 0 && current.disable(), IDLE_MILLISECONDS).unref();
}

export function currentTurn(): Turn | undefined {
  const turn = current.getStore();
  return turn?.open ? turn : undefined;
}

function hostOf(runner: QueryRunner): Turn | undefined {
  let outlived = false;
  for (let turn = current.getStore(); turn; turn = turn.parent) {
    if (turn.runner !== runner) continue;
    if (turn.open && (!outlived || turn.hostsLateWork)) return turn;
    outlived = true;
  }
  return undefined;
}

/** Waits for all that was started inside `turn` and not awaited. */
export async function drain({ inner }: Turn): Promise<void> {
  while (inner.busy) {
    await inner.acquire();
    inner.release();
  }
}

export async function takeTurn<T>(runner: QueryRunner, work: (turn: Turn) => Promise<T>): Promise<T> {
  const host = hostOf(runner);
  const queue = host?.inner ?? remember(queues, runner, () => new Queue());
  const wait = queue.acquire();
  if (wait) await wait;
  let parent = host ?? current.getStore();
  while (parent && !parent.open) parent = parent.parent;
  const turn: Turn = {
    runner,
    inner: new Queue(),
    parent,
    open: true,
    hostsLateWork: false,
    hookDepth: parent?.hookDepth ?? 0,
  };
  usage.open++;
  try {
    return await current.run(turn, work, turn);
  } finally {
    if (turn.inner.busy) await drain(turn);
    turn.open = false;
    disableWhenIdle();
    queue.release();
  }
}

/** Runs `work` inside `turn`, also from a context that has lost it. */
export function within<T>(turn: Turn, work: () => T): T {
  for (let outer = current.getStore(); outer; outer = outer.parent) if (outer === turn) return work();
  return turn.open ? current.run(turn, work) : work();
}

/** A stand-in for `object` whose methods run inside `turn`, as do those of each result that `follows` picks. */
export function boundToTurn<T extends object>(object: T, turn: Turn, follows: (result: unknown) => boolean): T {
  const proxy: T = new Proxy(object, {
    get(target, key): unknown {
      const member: unknown = Reflect.get(target, key);
      if (typeof member !== 'function' || key === 'constructor') return member;
      return (...args: unknown[]): unknown => {
        const result: unknown = within(turn, (): unknown => member.apply(proxy, args));
        return result !== proxy && follows(result) ? boundToTurn(result as object, turn, follows) : result;
      };
    },
  });
  return proxy;
}

/** Queues a callback for the moment when the committing call has let go of its connection. */
export function defer(runner: QueryRunner, callback: Callback): void {
  deferrals.get(runner)?.push(callback);
}

/** Runs `work`, and then what was deferred on `runner` meanwhile. */
export async function deferringCallbacks<T>(runner: QueryRunner, work: () => Promise<T>): Promise<T> {
  const due: Callback[] = [];
  deferrals.set(runner, due);
  try {
    return await work();
  } finally {
    deferrals.delete(runner);
    for (const callback of due) await callback();
  }
}

/** Runs one call in its turn, on the given runner or on one of its own. */
export async function withRunner<T>(
  dataSource: DataSource,
  given: QueryRunner | undefined,
  work: (runner: QueryRunner, turn: Turn) => Promise<T>,
): Promise<T> {
  const runner = given ?? dataSource.createQueryRunner();
  const due: Callback[] = [];
  try {
    return await takeTurn(runner, (turn) => {
      if (deferrals.has(runner)) return work(runner, turn);
      deferrals.set(runner, due);
      return work(runner, turn).finally(() => deferrals.delete(runner));
    });
  } finally {
    if (!given) await runner.release();
    for (const callback of due) await callback();
  }
}
