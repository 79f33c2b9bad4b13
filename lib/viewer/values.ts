import { diffLines, diffWordsWithSpace, type ChangeObject } from 'diff';
import { isObject, runsOf } from '../support/collections';
import { shortened } from '../support/text';
import { Mark } from '../values/encoded';
import { html, type Content, type Html } from './html';
import { printedTime } from '../support/typed-time';

/** Longer text is compared word by word. */
const SHORT = 80;
const LONGEST = 20_000;
/** How much unchanged text stays on each side of a change. */
const CONTEXT = 160;

export const HIDDEN = html`<span class="mark">hidden</span>`;

function textOf(value: unknown): string {
  try {
    const asMark = (_name: string, member: unknown): unknown =>
      member instanceof Mark ? `(${member.text ?? member.$rowkit})` : member;
    return typeof value === 'string' ? value : JSON.stringify(value, asMark, 2);
  } catch {
    return '(nested too deeply to show)';
  }
}

/** A stored value, as text. */
export function valueHtml(value: unknown): Html {
  if (value === undefined) return html`<span class="mark">none</span>`;
  if (value === null) return html`<span class="mark">null</span>`;
  if (value === '') return html`<span class="mark">empty</span>`;
  if (value instanceof Mark)
    return value.text === undefined ? html`<span class="mark">${value.$rowkit}</span>` : valueHtml(value.text);
  const text = textOf(value);
  const line = isObject(value) ? text.replace(/\n\s*/g, ' ') : text;
  if (line.length <= SHORT && !line.includes('\n'))
    return html`<bdi class="${isObject(value) ? 'code' : 'text'}">${line}</bdi>`;
  return html`<details>
    <summary><bdi>${shortened(line.replace(/\s+/g, ' '), SHORT)}</bdi></summary>
    <div class="block ${isObject(value) && 'code'}"><span class="text">${shortened(text, LONGEST)}</span></div>
  </details>`;
}

function partHtml(
  { added, removed, value }: ChangeObject<string>,
  index: number,
  { length }: readonly unknown[],
): Content {
  if (added || removed) return added ? html`<ins>${value}</ins>` : html`<del>${value}</del>`;
  if (value.length < 3 * CONTEXT) return value;
  const [head, tail] = [value.slice(0, CONTEXT).replace(/\S*$/, ''), value.slice(-CONTEXT).replace(/^\S*/, '')];
  return [index > 0 && head, html`<span class="gap">⋯</span>`, index < length - 1 && tail];
}

/** Makes one deletion and one insertion of changed words that only spaces keep apart. */
function inPhrases(parts: readonly ChangeObject<string>[]): ChangeObject<string>[] {
  const isChange = ({ added, removed, value }: ChangeObject<string>, index: number): boolean =>
    added || removed || (index > 0 && index < parts.length - 1 && /^ +$/.test(value));
  const changes = new Set(parts.filter(isChange));
  return runsOf(parts, (part) => changes.has(part)).flatMap((run) => {
    if (!run.some((part) => changes.has(part))) return run;
    const textWithout = (side: 'added' | 'removed'): string =>
      run.map((part) => (part[side] ? '' : part.value)).join('');
    return [
      { value: textWithout('added'), added: false, removed: true, count: 1 },
      { value: textWithout('removed'), added: true, removed: false, count: 1 },
    ].filter(({ value }) => value !== '');
  });
}

/** JSON and long text as one block with its insertions and deletions; `undefined` for values that are better seen whole. */
export function diffHtml(from: unknown, to: unknown): Html | undefined {
  const isJson = [from, to].every((value) => isObject(value) && !(value instanceof Mark));
  const isText = typeof from === 'string' && typeof to === 'string';
  const [old, now] = isJson || isText ? [textOf(from), textOf(to)] : ['', ''];
  if (Math.max(old.length, now.length) <= SHORT && !(isText && (old + now).includes('\n'))) return undefined;
  if (old.length + now.length > 20 * LONGEST) return undefined;
  const limits = { maxEditLength: 1000 };
  const parts = isJson ? diffLines(old, now, limits) : diffWordsWithSpace(old, now, limits);
  const shown = (parts && isText ? inPhrases(parts) : parts)?.map((part) => ({
    ...part,
    value: part.added || part.removed ? shortened(part.value, LONGEST) : part.value,
  }));
  return (
    shown && html`<div class="block diff ${isJson && 'code'}"><span class="text">${shown.map(partHtml)}</span></div>`
  );
}

export function timeHtml({ zone }: { zone: string }, time: Date | number): Html {
  const iso = new Date(time).toISOString();
  return html`<time datetime="${iso}" title="${iso}"
    >${printedTime(+time, zone, 'HH:mm:ss')} <span class="zone">${zone}</span></time
  >`;
}
