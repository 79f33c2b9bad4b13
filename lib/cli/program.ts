// cli/ is the `rowkit` command. Its rule: a command that deletes or overwrites does so only with --yes.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { RowkitError } from '../errors';
import { contextMember, nameList, wholeNumber } from './arguments';
import { revert, undo } from './changes';
import { erase, eraseActor, eraseValues } from './erasure';
import * as feed from './feed';
import { exportFile } from './export';
import * as commands from './commands';
import { log, search, showTransaction, state, transactions } from './questions';
import { NOTHING, type Report } from './report';
import { print, safe, toJsonText } from './terminal';
import { view } from './view';
import { inWorkspace, type CommonFlags, type Workspace } from './workspace';
import { seal } from './seal';

const ENTITY = ['<entity>', 'a tracked entity, by class or table name, in any letter case'] as const;
const ENTITIES = ['[entities...]', 'tracked entities; all of them by default'] as const;
const KEY = ['<key>', `the row's key; a composite one as '[1,"a"]' or 1,a`] as const;
const YES = ['-y, --yes', 'do it; without this the command only says what it would do'] as const;
const BATCH = ['--batch-size <rows>', 'rows to handle at a time (default: 200)', wholeNumber] as const;
const TIME =
  'such as 2026-05-29 or "2026-05-29 08:00+02:00"; without an offset, in --time-zone. Or an age such as 2d, or today or yesterday';
const WITH = ['--with <relations>', 'also these relations, as in lines,payments.refunds', nameList] as const;
const EVENT_ENTITY = ['--event-entity <name>', 'the event entity, where several have a feed'] as const;
const LEAVE_FILES = ['--leave-files', 'go ahead where an old file is gone, and leave files as they are'] as const;

const EPILOGUE = `
Examples:
  rowkit -d src/data-source.ts log Artist 42
  rowkit -d src/data-source.ts state Artist 42 --at "2026-05-29 08:00"
  rowkit -d src/data-source.ts search --actor ann --since 2d
  rowkit -d src/data-source.ts revert Order 7 --at 2026-05-29 --with lines,tags
  rowkit -d src/data-source.ts export --entity Customer -o customers.csv
  rowkit -d src/data-source.ts erase-values ann@example.com "Ann Lee"
  rowkit -d src/data-source.ts prune --before 365d --yes

Exit status: 0 on success, 1 if verify leaves a difference, triggers are outdated, a consumer is failing or the seal is broken, 2 on an error.`;

/** Commander calls an action with its arguments, its options, and then the command. */
function action<Args extends unknown[]>(
  run: (workspace: Workspace, ...args: Args) => Promise<Report>,
): (...given: unknown[]) => Promise<void> {
  return async (...given) => {
    const command = given.pop() as Command;
    const flags = command.optsWithGlobals<CommonFlags>();
    const { dataSource, json } = flags;
    if (dataSource === undefined)
      throw new RowkitError(
        'INVALID_ARGUMENT',
        {},
        'No data source was given. Add -d with the file that exports your DataSource.',
      );
    await inWorkspace(dataSource, `rowkit ${command.name()}`, flags, async (workspace) => {
      const report = await run(workspace, ...(given as Args));
      print(json && report.json !== NOTHING ? [toJsonText(report.json, 2)] : report.lines);
      process.exitCode = report.exitCode;
    });
  };
}

function withFilters(command: Command): Command {
  return command
    .option('--entity <names>', 'only these entities, with commas between them', nameList)
    .option('--text <text>', 'only events with this text in a value or in their context, in any letter case')
    .option('--event <kinds>', 'only these kinds of event, such as update,delete', nameList)
    .option('--transaction <id>', 'only this transaction')
    .option('--since <time>', TIME)
    .option('--until <time>', 'the same forms; a day is included')
    .option('--context <name=value>', 'a member that the context has; may be repeated', contextMember)
    .option('--changed <property>', 'only updates that changed this property')
    .option('--from <value>', 'its old value, as JSON or text')
    .option('--to <value>', 'its new value');
}

function withPages(command: Command): Command {
  return withFilters(command)
    .option('-n, --limit <count>', 'how many to show (default: 50, at most 1000)', wholeNumber)
    .option('--cursor <text>', 'go on where the page before ended');
}

export function createProgram(): Command {
  const { version } = JSON.parse(readFileSync(join(__dirname, '..', '..', 'package.json'), 'utf8')) as {
    version: string;
  };
  const program = new Command('rowkit')
    .description('Reads and looks after the history and files of typeorm-rowkit.')
    .version(version)
    .option('-d, --dataSource <file>', 'the file that exports your DataSource: TypeScript, CommonJS or ESM')
    .option('--archive <file>', 'the file that exports the DataSource of an archive, to read from and to erase in')
    .option('--json', 'print the result as JSON')
    .option(
      '--actor <name>',
      'the actor to search for, by id or by name, or else that of the events that the command writes (default: your login)',
    )
    .option(
      '--actor-entity <entity>',
      "the entity whose key an actor is, where the data source's subscriber does not say",
    )
    .option('--time-zone <zone>', 'the zone of typed and printed times, such as Europe/Paris (default: UTC)')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(`${text.trimEnd().split('\n').map(safe).join('\n')}\n`) })
    .addHelpText('after', EPILOGUE)
    .exitOverride();
  const command = (name: string, description: string): Command => program.command(name).description(description);

  command('log', "show a row's events, oldest first")
    .argument(...ENTITY)
    .argument(...KEY)
    .option('-n, --limit <events>', 'only the latest events', wholeNumber)
    .option(...WITH)
    .action(action(log));
  command('state', 'show a row as it was')
    .argument(...ENTITY)
    .argument(...KEY)
    .option('--at <time>', `${TIME} (default: now)`)
    .option(...WITH)
    .action(action(state));
  withPages(command('search', 'find events, newest first')).action(action(search));
  withPages(command('transactions', 'find the transactions that have such an event, newest first')).action(
    action(transactions),
  );
  withFilters(command('export', 'write the events that meet the filters as CSV or NDJSON, oldest first'))
    .option('--format <format>', 'csv or ndjson (default: csv)')
    .option('--delimiter <character>', "',' or ';' (default: ',')")
    .option('-o, --output <file>', 'a new file, in the place of standard output')
    .action(action(exportFile));
  command('show', "show a transaction's events")
    .argument('<transaction>', 'its id, or the start of it')
    .action(action(showTransaction));
  command('view', 'serve the viewer on this machine, behind a random token')
    .option('--port <number>', 'the port (default: a free one)', wholeNumber)
    .option('--entity <names>', 'only these entities, with commas between them', nameList)
    .action(action(view));
  command('revert', 'put a row back as it was')
    .argument(...ENTITY)
    .argument(...KEY)
    .requiredOption('--at <time>', TIME)
    .option(...WITH)
    .option(...LEAVE_FILES)
    .option(...YES)
    .action(action(revert));
  command('undo', 'reverse one transaction')
    .argument('<transaction>', 'its id, or the start of it')
    .option(...LEAVE_FILES)
    .option('--except <entities>', 'leave these out, with commas between them', nameList)
    .option('--skip-unrecorded', 'go ahead where a value was ignored, redacted or erased')
    .option('--no-hooks', 'run no hooks or listeners')
    .option(...YES)
    .action(action(undo));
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
    .option('--before <time>', TIME)
    .option('--keep-last <count>', "keep this many of each row's newest events, whatever their age", wholeNumber)
    .option(...BATCH)
    .option(...YES)
    .action(action(commands.prune));
  command('erase', "remove a row's history, or some properties' values from it")
    .argument(...ENTITY)
    .argument(...KEY)
    .option('-p, --properties <names>', 'only these properties, with commas between them', nameList)
    .option(...WITH)
    .option(...YES)
    .action(action(erase));
  command('erase-values', 'erase every value that contains one of these texts, from the history of all entities')
    .argument(
      '<texts...>',
      'such as an e-mail address and a phone number; - reads one from each line of standard input',
    )
    .option('--whole-words', 'pass over a text that is part of a longer word or number')
    .option(...YES)
    .action(action(eraseValues));
  command('erase-actor', 'remove an actor from every event')
    .argument('<actor>', "as it is recorded, such as a user's id")
    .option('--context', 'also clear the contexts of those events')
    .option(...YES)
    .action(action(eraseActor));
  command('sweep', 'list files that nothing refers to and rows whose file is missing; remove the former')
    .option('--older-than <age>', 'remove only files older than an age such as 36h or 7d, or than a time', '24h')
    .option(...BATCH)
    .option(...YES)
    .action(action(commands.sweep));
  command('tail', 'print events as they commit, until Ctrl-C')
    .option('--after <position>', 'start after this position of the feed (default: now)', feed.positionOf)
    .option('--entity <names>', 'only these entities, with commas between them', nameList)
    .option(...EVENT_ENTITY)
    .action(action(feed.tail));
  const consumers = command('feed', "show how far the feed's consumers are, or change one");
  consumers
    .command('status', { isDefault: true })
    .description('show how far each consumer is')
    .option(...EVENT_ENTITY)
    .action(action(feed.status));
  consumers
    .command('rewind')
    .description("move a consumer's cursor")
    .argument('<consumer>')
    .argument('<position>', 'it next gets the events after this one', feed.positionOf)
    .option(...EVENT_ENTITY)
    .option(...YES)
    .action(action(feed.rewind));
  consumers
    .command('remove')
    .description('stop a consumer, and forget its cursor')
    .argument('<consumer>')
    .option(...EVENT_ENTITY)
    .option(...YES)
    .action(action(feed.remove));
  command('seal', 'print a digest of the sealed events, or verify them against earlier digests')
    .option('--verify <files...>', 'files that hold digests')
    .option(...EVENT_ENTITY)
    .action(action(seal));
  return program;
}
