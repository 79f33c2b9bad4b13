import type { Workspace } from './workspace';
import { eraseActor as eraseActorOf } from '../history/upkeep/erase-actor';
import { findCopies } from '../history/upkeep/copies';
import { eraseValues as eraseValuesOf, type EraseValuesResult } from '../history/upkeep/erase-values';
import type { ValuePlace } from '../history/upkeep/live-values';
import { text as readText } from 'node:stream/consumers';
import { count } from '../support/text';
import type { WithRelations } from './changes';
import { confirmable, type Confirmable, type Report } from './report';
import { safe } from './terminal';

const LISTED = 50;

function placeLines(heading: string, places: readonly ValuePlace[] = []): string[] {
  const lines = places
    .slice(0, LISTED)
    .map(({ entity, rowId, properties }) => `  ${safe(`${entity} ${rowId}: ${properties.join(', ')}`)}`);
  const more =
    places.length > LISTED ? [`  and ${count(places.length - LISTED, 'more row')}; --json lists them all`] : [];
  return lines.length > 0 ? [heading, ...lines, ...more] : [];
}

export async function erase(
  workspace: Workspace,
  entity: string,
  key: string,
  { yes, properties, with: relations }: Confirmable & WithRelations & { properties?: string[] },
): Promise<Report> {
  const target = workspace.target(entity);
  const row = await workspace.key(target, key);
  const copies = await findCopies(target.tracked, row, { properties, relations });
  const result = await target.history.erase(row, { properties, relations, dryRun: !yes, signal: workspace.signal });
  const children = relations ? `, with the whole histories of its ${safe(relations.join(', '))}` : '';
  const what = properties
    ? `${safe(properties.join(', '))} from ${count(result.changed, 'event')}`
    : `${count(result.removed + result.changed, 'event')}, the whole history`;
  const lines = [
    `${yes ? 'Erased' : 'Would erase'} ${what} of ${target.name} ${safe(key)}${children}.`,
    ...placeLines('The tables still hold some of that text. Change or delete these rows:', copies.live),
    ...placeLines(
      'The history has some of that text in other places too. `rowkit erase-values` erases it there:',
      copies.elsewhere,
    ),
  ];
  return confirmable(yes, lines, { ...result, ...copies });
}

function valueLines({ changed, rows, live, keys }: EraseValuesResult, yes: boolean | undefined): string[] {
  const isComplete = live.length === 0 && !keys && (yes ?? changed === 0);
  return [
    ...(changed === 0 && !keys ? ['No event holds any of these texts.'] : []),
    ...placeLines(`${yes ? 'Erased' : 'Would erase'} values from ${count(changed, 'event')}, of these rows:`, rows),
    ...placeLines('The tables still hold some. Change or delete these rows, and then run this again:', live),
    ...placeLines('A primary key cannot be erased, and these rows have one of the texts in a key:', keys),
    ...(isComplete ? ['The erasure is complete: neither the history nor the tables hold any of these texts.'] : []),
  ];
}

export async function eraseValues(
  { dataSource, signal }: Workspace,
  given: readonly string[],
  { yes }: Confirmable,
): Promise<Report> {
  const isPiped = given.length === 1 && given[0] === '-';
  const texts = isPiped
    ? (await readText(process.stdin)).split(/\r\n?|\n/).filter((line) => line.trim() !== '')
    : given;
  const result = await eraseValuesOf(dataSource, texts, { dryRun: !yes, signal });
  const report = confirmable(yes, valueLines(result, yes), result);
  return result.changed > 0 ? report : { ...report, lines: valueLines(result, yes) };
}

export async function eraseActor(
  workspace: Workspace,
  typed: string,
  { yes, context }: Confirmable & { context?: boolean },
): Promise<Report> {
  const { actor, name } = await workspace.actor(typed);
  const result = await eraseActorOf(workspace.dataSource, actor, { context, dryRun: !yes, signal: workspace.signal });
  const line = `${yes ? 'Removed' : 'Would remove'} the actor ${safe(name)}${context ? ', and the context,' : ''} from ${count(result.changed, 'event')}.`;
  return confirmable(yes, [line], result);
}
