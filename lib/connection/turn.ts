import { AsyncLocalStorage } from 'node:async_hooks';
import type { DataSource, QueryRunner } from 'typeorm';
import { remember } from '../support/collections';
import { shared } from '../support/process-state';
import { activityOf, isPoolExhausted, whenIdle } from './activity';
import { Queue } from './queue';

/**
 * One call's exclusive use of a connection. Savepoints are a stack, so writes on one connection cannot overlap.
 * What the holder starts (a hook's writes, a save's statements) takes turns inside its turn.
 */
export interface Turn {
  readonly runner: QueryRunner;
  /** What it is a turn at: the runner, or the runner's nested transactions. */
  readonly lane: object;
  readonly inner: Queue;
  parent: Turn | undefined;
  open: boolean;
  /** Whether work that outlived a turn inside this one, a timer for instance, may still run inside this one. */
  hostsLateWork: boolean;
  /** How many hooks have started each other to get here. */
  hookDepth: number;
}

const IDLE_MILLISECONDS = 20;
const POOL_PATIENCE = 50;

type Callback = () => Promise<void>;

const current = shared('turn', () => new AsyncLocalStorage<Turn>());
const queues = shared('queues', () => new WeakMap<object, Queue>());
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

function hostOf(lane: object): Turn | undefined {
  let outlived = false;
  for (let turn = current.getStore(); turn; turn = turn.parent) {
    if (turn.lane !== lane) continue;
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

export async function takeTurn<T>(
  runner: QueryRunner,
  work: (turn: Turn) => Promise<T>,
  lane: object = runner,
): Promise<T> {
  const host = hostOf(lane);
  const queue = host?.inner ?? remember(queues, lane, () => new Queue());
  // The statements of one call wait for one another as long as that takes.
  const wait = queue.acquire(!host || host.hostsLateWork ? runner : undefined);
  if (wait) await wait;
  activityOf(runner).touch();
  let parent = current.getStore();
  while (parent && (!parent.open || (host && parent !== host && parent.lane === lane))) parent = parent.parent;
  const turn: Turn = {
    runner,
    lane,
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

export function isInside(turn: Turn): boolean {
  for (let outer = current.getStore(); outer; outer = outer.parent) if (outer === turn) return true;
  return false;
}

/** Runs `work` inside `turn`, also from a context that has lost it. */
export function within<T>(turn: Turn, work: () => T): T {
  return turn.open && !isInside(turn) ? current.run(turn, work) : work();
}

/** Queues a callback for the moment when the committing call has let go of its connection. */
export function defer(runner: QueryRunner, callback: Callback): void {
  deferrals.get(runner)?.push(callback);
}

async function runAll(callbacks: readonly Callback[]): Promise<void> {
  for (const callback of callbacks) await callback();
}

/** The caller keeps its connection until it hears back. If the callbacks need one from a full pool, they go on alone. */
function whileHolding(runner: QueryRunner, callbacks: readonly Callback[]): Promise<void> {
  return new Promise((resolve) => {
    const cancel = whenIdle(runner, POOL_PATIENCE, resolve, () => isPoolExhausted(runner));
    void runAll(callbacks).finally(() => (cancel(), resolve()));
  });
}

/** Runs `work`, and then what was deferred on `runner` meanwhile. */
export async function deferringCallbacks<T>(runner: QueryRunner, work: () => Promise<T>): Promise<T> {
  const due: Callback[] = [];
  deferrals.set(runner, due);
  try {
    return await work();
  } finally {
    deferrals.delete(runner);
    await runAll(due);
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
    if (due.length > 0) await (given ? whileHolding(runner, due) : runAll(due));
  }
}
