import type { Workspace } from './workspace';
import { eraseActor as eraseActorOf } from '../history/upkeep/erase-actor';
import { findCopies } from '../history/upkeep/copies';
import { eraseValues as eraseValuesOf, type EraseValuesResult } from '../history/upkeep/erase-values';
import type { ValuePlace } from '../history/upkeep/live-values';
import { text as readText } from 'node:stream/consumers';
import { count, shortened } from '../support/text';
import type { WithRelations } from './changes';
import { confirmable, type Confirmable, type Report } from './report';
import { safe } from './terminal';
import { formerValues } from '../history/upkeep/former-values';
import { sessionOf } from '../history/tracking/histories';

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

/** What to check before an erasure: it may reach too far, or not far enough. */
async function doubtLines(
  { dataSource, signal, archive }: Workspace,
  texts: readonly string[],
  found: EraseValuesResult,
  wholeWords?: boolean,
): Promise<string[]> {
  const alone = wholeWords
    ? found
    : await eraseValuesOf(dataSource, texts, { dryRun: true, wholeWords: true, signal, archive });
  const certain = new Set(alone.rows.map(({ entity, rowId }) => `${entity} ${rowId}`));
  const doubtful = found.rows.filter(({ entity, rowId }) => !certain.has(`${entity} ${rowId}`));
  const former = await sessionOf(dataSource).read((reader) => formerValues(reader, texts, alone.rows.slice(0, LISTED)));
  return [
    ...placeLines(
      "These have a text only inside a longer word or number, and may be someone else's. --whole-words leaves them alone:",
      doubtful,
    ),
    ...(former.length > 0
      ? ["The same properties have had other values, which stay. Add those that are this person's too:"]
      : []),
    ...former.slice(0, LISTED).map((text) => `  ${safe(shortened(text, 200))}`),
  ];
}

export async function eraseValues(
  workspace: Workspace,
  given: readonly string[],
  { yes, wholeWords }: Confirmable & { wholeWords?: boolean },
): Promise<Report> {
  const { dataSource, signal, archive } = workspace;
  const isPiped = given.length === 1 && given[0] === '-';
  const texts = isPiped
    ? (await readText(process.stdin)).split(/\r\n?|\n/).filter((line) => line.trim() !== '')
    : given;
  const result = await eraseValuesOf(dataSource, texts, { dryRun: !yes, wholeWords, signal, archive });
  const doubts = yes || result.changed === 0 ? [] : await doubtLines(workspace, texts, result, wholeWords);
  const lines = [...valueLines(result, yes), ...doubts];
  const report = confirmable(yes, lines, result);
  return result.changed > 0 ? report : { ...report, lines };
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
