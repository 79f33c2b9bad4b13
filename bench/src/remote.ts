import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { Contender } from './contenders';
import type { Databases } from './databases';
import type { Tasks } from './worker';

export type Line = '0.3' | '1';

/** One contender in a process and a database of its own, so that no library's wrappers or async hooks slow another. */
export class Remote {
  private readonly child: ChildProcess;

  constructor(line: Line) {
    const execArgv = ['--require', join(__dirname, '..', '..', 'spec', 'support', 'line.js'), '--no-deprecation'];
    this.child = fork(join(__dirname, 'worker.js'), { execArgv, env: { ...process.env, ROWKIT_TYPEORM: line } });
  }

  static async start(contender: Contender, line: Line, databases: Databases, latency?: number): Promise<Remote> {
    const remote = new Remote(line);
    await remote.ask('start', contender, await databases.create(latency));
    return remote;
  }

  async ask<Name extends keyof Tasks>(
    name: Name,
    ...args: Parameters<Tasks[Name]>
  ): Promise<Awaited<ReturnType<Tasks[Name]>>> {
    this.child.send([name, ...args]);
    const [{ result, error }] = (await once(this.child, 'message')) as [
      { result: Awaited<ReturnType<Tasks[Name]>>; error?: string },
    ];
    if (error !== undefined) throw new Error(error);
    return result;
  }

  async stop(): Promise<void> {
    this.child.disconnect();
    await once(this.child, 'exit');
  }
}
