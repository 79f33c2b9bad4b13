import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { RowkitError } from '../errors';
import * as commands from './commands';
import { print, safe, toJsonText } from './terminal';
import { inWorkspace, type Workspace } from './workspace';

interface CommonOptions {
  dataSource?: string;
  json?: boolean;
  actor?: string;
}

const ENTITY = ['<entity>', 'a tracked entity, by class or table name, in any letter case'] as const;
const ENTITIES = ['[entities...]', 'tracked entities; all of them by default'] as const;
const KEY = ['<key>', `the row's key; a composite one as '[1,"a"]' or 1,a`] as const;
const YES = ['-y, --yes', 'do it; without this the command only says what it would do'] as const;
const BATCH = ['--batch-size <rows>', 'rows to handle at a time (default: 200)', commands.wholeNumber] as const;
const TIME = 'such as 2026-05-29 or "2026-05-29 08:00+02:00"; UTC if it has no offset';

const EPILOGUE = `
Examples:
  rowkit -d src/data-source.ts log Artist 42
  rowkit -d src/data-source.ts state Artist 42 --at "2026-05-29 08:00"
  rowkit -d src/data-source.ts prune --before 2025-01-01 --yes

Exit status: 0 on success, 1 if verify leaves a difference or triggers are outdated, 2 on an error.`;

/** Commander calls an action with its arguments, its options, and then the command. */
function action<Args extends unknown[]>(
  run: (workspace: Workspace, ...args: Args) => Promise<commands.Report>,
): (...given: unknown[]) => Promise<void> {
  return async (...given) => {
    const command = given.pop() as Command;
    const {
      dataSource,
      json,
      actor = process.env.USER ?? process.env.USERNAME ?? 'rowkit',
    } = command.optsWithGlobals<CommonOptions>();
    if (dataSource === undefined)
      throw new RowkitError(
        'INVALID_ARGUMENT',
        {},
        'No data source was given. Add -d with the file that exports your DataSource.',
      );
    await inWorkspace(dataSource, { actor, command: `rowkit ${command.name()}` }, async (workspace) => {
      const report = await run(workspace, ...(given as Args));
      print(json ? [toJsonText(report.json, 2)] : report.lines);
      process.exitCode = report.exitCode;
    });
  };
}

export function createProgram(): Command {
  const { version } = JSON.parse(readFileSync(join(__dirname, '..', '..', 'package.json'), 'utf8')) as {
    version: string;
  };
  const program = new Command('rowkit')
    .description('Reads and looks after the history and files of typeorm-rowkit.')
    .version(version)
    .option('-d, --dataSource <file>', 'the file that exports your DataSource: TypeScript, CommonJS or ESM')
    .option('--json', 'print the result as JSON')
    .option('--actor <name>', 'the actor of the events that the command writes (default: your login)')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(`${text.trimEnd().split('\n').map(safe).join('\n')}\n`) })
    .addHelpText('after', EPILOGUE)
    .exitOverride();
  const command = (name: string, description: string): Command => program.command(name).description(description);
  const list = (text: string, earlier: string[] = []): string[] => [
    ...earlier,
    ...text.split(',').map((part) => part.trim()),
  ];

  command('log', "show a row's events, oldest first")
    .argument(...ENTITY)
    .argument(...KEY)
    .option('-n, --limit <events>', 'only the latest events', commands.wholeNumber)
    .action(action(commands.log));
  command('state', 'show a row as it was')
    .argument(...ENTITY)
    .argument(...KEY)
    .option('--at <time>', `${TIME} (default: now)`)
    .action(action(commands.state));
  command('undo', 'reverse one transaction')
    .argument('<transaction>', 'its id, as log shows it')
    .option('--leave-files', 'go ahead where an old file is gone, and leave files as they are')
    .option('--skip-unrecorded', 'go ahead where a value was ignored, redacted or erased')
    .option('--no-hooks', 'run no hooks or listeners')
    .option(...YES)
    .action(action(commands.undo));
  command('backfill', 'write a snapshot for each row that has no history')
    .argument(...ENTITIES)
    .option(...BATCH)
    .action(action(commands.backfill));
  command('verify', 'find the rows whose history and table differ')
    .argument(...ENTITIES)
    .option('--repair', 'record each difference as an event')
    .option(...BATCH)
    .action(action(commands.verify));
  command('triggers', 'show whether the installed triggers record what the entities need').action(
    action(commands.triggers),
  );
  command('checkpoints', 'add the checkpoints that keep long histories quick to read')
    .argument(...ENTITIES)
    .option('--rebuild', 'make them all anew, as after events were edited in SQL')
    .option(...BATCH)
    .action(action(commands.checkpoints));
  command('prune', 'fold older events into one snapshot a row')
    .argument(...ENTITIES)
    .requiredOption('--before <time>', TIME)
    .option(...BATCH)
    .option(...YES)
    .action(action(commands.prune));
  command('erase', "remove a row's history, or some properties' values from it")
    .argument(...ENTITY)
    .argument(...KEY)
    .option('-p, --properties <names>', 'only these properties, with commas between them', list)
    .option(...YES)
    .action(action(commands.erase));
  command('sweep', 'list files that nothing refers to and rows whose file is missing; remove the former')
    .option('--older-than <age>', 'remove only files older than an age such as 36h or 7d, or than a time', '24h')
    .option(...BATCH)
    .option(...YES)
    .action(action(commands.sweep));
  return program;
}
