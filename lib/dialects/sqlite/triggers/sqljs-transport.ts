import type { QueryRunner } from 'typeorm';
import { overlay, type TriggerContext, type ContextTransport } from '../../triggers/context';
import { stepsAround, firesTriggers, takeStepsNow } from './context-table';
import { SqlText } from '../../sql-text/sql-text';

interface Statement {
  bind(params: unknown[]): unknown;
  step(): boolean;
  getAsObject(): unknown;
  free(): unknown;
}

interface Database {
  prepare(sql: string): Statement;
  run(sql: string, params?: unknown[]): unknown;
  getRowsModified(): number;
}

/** For sql.js. Its runner steps through a statement, so the first step runs all of it between the others. */
export class SqljsTransport implements ContextTransport {
  carry(runner: QueryRunner, sql: SqlText, triggerContext: TriggerContext | undefined): QueryRunner {
    if (!triggerContext || !firesTriggers(sql)) return runner;
    const { driver } = runner as unknown as { driver: { databaseConnection: Database } };
    let modified = 0;
    const prepare = (text: string): Statement => {
      const database = driver.databaseConnection;
      const statement = database.prepare(text);
      const runOwn = (): unknown[] => {
        const all: unknown[] = [];
        while (statement.step()) all.push(statement.getAsObject());
        modified = database.getRowsModified();
        return all;
      };
      let [rows, place]: [unknown[] | undefined, number] = [undefined, -1];
      return {
        bind: (params) => statement.bind(params),
        step(): boolean {
          rows ??= takeStepsNow(stepsAround(triggerContext, true), (step) =>
            step === 'own' ? runOwn() : database.run(step.sql, step.params),
          ) as unknown[];
          return ++place < rows.length;
        },
        getAsObject: () => rows?.[place],
        free: () => statement.free(),
      };
    };
    const databaseConnection = { prepare, getRowsModified: (): number => modified };
    return overlay(runner, 'driver', overlay(driver, 'databaseConnection', databaseConnection));
  }
}
