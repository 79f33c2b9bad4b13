import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { QueryRunner } from 'typeorm';
import { Slot } from '../support/process-state';
import { activityOf, connectionBusy, idleTimeoutOf, whenIdle } from './activity';
import { currentTurn, isInside, type Turn } from './turn';

// A statement that takes no turn, such as a raw query, must not land inside another caller's unit, which may be rolled back.

interface OpenUnit {
  turn: Turn;
  closed: Promise<void>;
}

const OPEN_UNITS = new Slot<QueryRunner, OpenUnit[]>('open-units');

/** A read may be what a hook is waiting for, from a context that has lost its turn. Then it goes ahead. */
const READ_PATIENCE = 1000;
/** A statement may be still running only because its own listener has started this write. */
const SETTLE_TRIES = 50;

/** Keeps bystanders out until the function that it returns is called. */
export function keepOut(runner: QueryRunner): () => void {
  const turn = currentTurn();
  if (!turn) return () => undefined;
  let close: () => void;
  const unit = { turn, closed: new Promise<void>((resolve) => (close = resolve)) };
  OPEN_UNITS.set(runner, [...(OPEN_UNITS.get(runner) ?? []), unit]);
  return () => {
    OPEN_UNITS.set(
      runner,
      OPEN_UNITS.get(runner)?.filter((other) => other !== unit),
    );
    close();
  };
}

/** Lets the statements that were sent before a unit get ahead of it. */
export async function letOthersFinish(runner: QueryRunner): Promise<void> {
  for (let tries = 0; tries < SETTLE_TRIES && activityOf(runner).isRunning; tries++)
    await (tries < 2 ? setImmediate() : sleep(1));
}

/** `undefined` where the statement may go at once. Otherwise it resolves to whether to ask again. */
export function waitAsBystander(runner: QueryRunner, reads: boolean): Promise<boolean> | undefined {
  const unit = OPEN_UNITS.get(runner)?.find(({ turn }) => !isInside(turn));
  if (!unit) return undefined;
  return new Promise((resolve, reject) => {
    const patience = reads ? Math.min(READ_PATIENCE, idleTimeoutOf(runner)) : idleTimeoutOf(runner);
    const cancel = whenIdle(runner, patience, () => (reads ? resolve(false) : reject(connectionBusy(runner))));
    void unit.closed.then(() => (cancel(), resolve(true)));
  });
}
