import type { ObjectLiteral } from 'typeorm';
import type { RowEvent } from '../history/events/row-event';
import { isObject } from '../support/collections';
import { Mark } from '../values/encoded';
import { paint, safe, toJsonText } from './terminal';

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

export function timeline(events: readonly RowEvent[]): string[] {
  return events.flatMap((event, index) => [
    ...(index > 0 ? [''] : []),
    `${event.triggeredOn.toISOString()}  ${paint('bold', safe(event.event))}${event.actor === null ? '' : `  by ${safe(event.actor)}`}`,
    paint(
      'dim',
      `  transaction ${safe(event.transactionId)}${event.context === null ? '' : `  ${shown(event.context)}`}`,
    ),
    ...body(event),
  ]);
}

export function stateLines(state: ObjectLiteral): string[] {
  return aligned(
    Object.entries(state).map(([name, value]) => [name, shown(value, Infinity)]),
    '',
  );
}
