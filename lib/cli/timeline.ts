import type { ObjectLiteral } from 'typeorm';
import type { RowEvent } from '../history/events/row-event';
import type { TransactionSummary } from '../history/search/transactions';
import { isObject } from '../support/collections';
import { Mark } from '../values/encoded';
import { paint, safe, toJsonText } from './terminal';
import type { DescribedEvent } from '../history/search/describe';
import { printedTime } from '../support/typed-time';

const VALUE_WIDTH = 160;

function shown(value: unknown, width = VALUE_WIDTH): string {
  if (value instanceof Mark && value.text === undefined) return `[${value.$rowkit}]`;
  const text = toJsonText(value);
  return text.length > width
    ? `${text.slice(0, width).replace(/\p{Surrogate}$/u, '')}… (${text.length.toLocaleString('en')} characters)`
    : text;
}

function aligned(entries: readonly (readonly [string, string])[], indent: string): string[] {
  const width = Math.min(30, Math.max(0, ...entries.map(([name]) => safe(name).length)));
  return entries.map(([name, text]) => `${indent}${`${safe(name)}:`.padEnd(width + 1)} ${text}`);
}

function body({ details, previous }: RowEvent): string[] {
  if (details === null) return [];
  if (!isObject(details) || Array.isArray(details) || details instanceof Mark) return [`    ${shown(details)}`];
  const line = (name: string): string =>
    previous
      ? `${paint('red', shown(previous[name]))} → ${paint('green', shown(details[name]))}`
      : shown(details[name]);
  return aligned(
    Object.keys(details)
      .sort()
      .map((name) => [name, line(name)]),
    '    ',
  );
}

/** What is needed to print times and actors for people. */
export interface Wording {
  zone: string;
  actors: ReadonlyMap<string | null, string>;
}

export function timeText(time: Date, { zone }: Pick<Wording, 'zone'>): string {
  return zone === 'UTC' ? time.toISOString() : `${printedTime(+time, zone, 'HH:mm:ss.SSS')} ${zone}`;
}

function byText(actor: string | null, { actors }: Wording): string {
  const label = actors.get(actor);
  return actor === null ? '' : `  by ${safe(label === undefined ? actor : `${label} (${actor})`)}`;
}

export function timeline(events: readonly RowEvent[], wording: Wording, { namesRows = false } = {}): string[] {
  return events.flatMap((event, index) => [
    ...(index > 0 ? [''] : []),
    `${timeText(event.triggeredOn, wording)}  ${namesRows ? `${safe(event.entity)} ${safe(event.rowId)}  ` : ''}${paint('bold', safe(event.event))}${byText(event.actor, wording)}`,
    paint(
      'dim',
      `  transaction ${safe(event.transactionId)}${event.context === null ? '' : `  ${shown(event.context)}`}`,
    ),
    ...body(event),
  ]);
}

/** The rows and values that an undo or a revert changes. */
export function changeLines(changes: readonly DescribedEvent[]): string[] {
  return changes.flatMap(({ event, label }) => [
    `  ${safe(event.entity)} ${safe(event.rowId)}${label === event.rowId ? '' : ` (${safe(label)})`}  ${paint('bold', safe(event.event))}`,
    ...body(event),
  ]);
}

export function transactionLines(
  { id, triggeredOn, actor, context, counts }: TransactionSummary,
  wording: Wording,
): string[] {
  const kinds = (own: Record<string, number>): string =>
    Object.entries(own)
      .map(([kind, number]) => `${number} ${safe(kind)}`)
      .join(', ');
  return [
    `${timeText(triggeredOn, wording)}  ${paint('bold', safe(id))}${byText(actor, wording)}${context === null ? '' : `  ${paint('dim', shown(context))}`}`,
    ...aligned(
      Object.entries(counts).map(([entity, own]) => [entity, kinds(own)]),
      '    ',
    ),
  ];
}

/** A row, with a line for each item of a list of related rows. */
export function stateLines(state: ObjectLiteral, indent = ''): string[] {
  const valueText = (value: unknown): string =>
    Array.isArray(value) && value.length > 0 && value.every(isObject)
      ? value.map((item) => `\n${indent}  - ${shown(item, Infinity)}`).join('')
      : shown(value, Infinity);
  return aligned(
    Object.entries(state).map(([name, value]) => [name, valueText(value)]),
    indent,
  ).map((line) => line.replace(/ +\n/, '\n'));
}
