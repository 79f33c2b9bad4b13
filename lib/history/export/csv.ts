// CSV for a spreadsheet: RFC 4180, with the byte order mark by which Excel knows UTF-8.
import { isNil, isPlainObject } from '../../support/collections';
import { shortened } from '../../support/text';
import { Mark } from '../../values/encoded';
import { LINK_EVENTS } from '../events/row-event';
import type { ExportedEvent } from './exported-event';

const COLUMNS = 'time actor actor_label entity key label event property from to context transaction id'.split(' ');

/** Excel breaks a line at a cell of more than 32,767 characters. */
const LONGEST_CELL = 32_000;
const FORMULA = /^[\s\p{Cc}]*[=+\-@＝＋－＠]|^[\t\r]/u;
const NEGATIVE_NUMBER = /^-\d+(\.\d+)?$/;
/** What Excel would take for a number, and then show with other digits. */
const LOSSY_NUMBER = /^(0\d+|-?\d{16,}|\d+e\d+)$/i;
/** A spreadsheet that expects another delimiter starts a new cell at that one, quoted or not. */
const INNER_FORMULA = /(?<=[,;\t\r\n]["\s]{0,8})(?==|[+\-@][^,;\t\r\n]{0,200}[(|])/g;

function textOf(value: unknown): string {
  if (isNil(value)) return '';
  if (value instanceof Mark) return value.text ?? (value.$rowkit === 'redacted' ? '[hidden]' : '[erased]');
  return typeof value === 'string' ? value : JSON.stringify(value);
}

function cellOf(value: unknown): string {
  if (typeof value === 'number') return String(value);
  const whole = textOf(value);
  const cut = whole.length > LONGEST_CELL ? `${shortened(whole, LONGEST_CELL)} [cut; NDJSON has all of it]` : whole;
  const needsMark = (FORMULA.test(cut) && !NEGATIVE_NUMBER.test(cut)) || LOSSY_NUMBER.test(cut);
  const text = needsMark ? `'${cut}` : cut;
  return /[",;\t\r\n]/.test(text) ? `"${text.replace(INNER_FORMULA, "'").replaceAll('"', '""')}"` : text;
}

/** An event's changes, each as its property, its old value and its new one. Every event has at least one line. */
function changesOf({ event, details, previous }: ExportedEvent): [string, unknown, unknown][] {
  if (!isPlainObject(details) || Object.keys(details).length === 0) return [['', null, details]];
  if (LINK_EVENTS.includes(event)) {
    const parts = isPlainObject(details.key) ? Object.values(details.key) : [];
    const key = parts.length === 1 ? parts[0] : details.key;
    return [event === 'link' ? [String(details.relation), null, key] : [String(details.relation), key, null]];
  }
  return Object.keys(details)
    .sort()
    .map((name) =>
      event === 'delete'
        ? [name, details[name], null]
        : [name, isPlainObject(previous) ? previous[name] : null, details[name]],
    );
}

export function csvFormat(delimiter: string): { head: string; lines(event: ExportedEvent): string } {
  const cells = (values: readonly unknown[]): string => values.map(cellOf).join(delimiter);
  return {
    head: `\ufeff${cells(COLUMNS)}\r\n`,
    lines(own): string {
      const { triggeredOn, actor, actorLabel, entity, rowId, label, event, context, transactionId, id } = own;
      const before = cells([triggeredOn.toISOString(), actor, actorLabel, entity, rowId, label, event]);
      const after = cells([context, transactionId, id]);
      return changesOf(own)
        .map((change) => `${before}${delimiter}${cells(change)}${delimiter}${after}\r\n`)
        .join('');
    },
  };
}
