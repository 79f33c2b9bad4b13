import type { Audience } from './audience';
import type { RowEvent } from '../events/row-event';
import { scansFor } from './filter';
import type { EventScan } from './pages';
import { TextFilter } from './text-filter';
import { foldCase, TextPattern } from './text-pattern';

/** More than that is a phrase, which was most likely pasted. */
const MOST_WORDS = 4;

/** The words to look for. The name of an entity in front, as in "order #X7K2", is in no value. */
function wordsOf({ trackers }: Audience, text: string): string[] {
  const words = text.split(/,?\s+#?|^#|['’]/).filter((word) => TextPattern.takes(word));
  const isEntity = trackers.some(({ metadata }) => foldCase(metadata.name) === foldCase(words[0] ?? ''));
  const wanted = isEntity && words.length > 1 ? words.slice(1) : words;
  // A number after a `#` or an entity's name is a key, and would be in far too many values.
  const isKey = wanted.every((word) => /^\d+$/.test(word));
  return isKey || wanted.length > MOST_WORDS ? [text] : wanted.sort((a, b) => b.length - a.length);
}

/** Finds the events that have each word of a text, in any order and in any of their values: a first and a last name, say. */
export class WordFilter {
  private readonly whole: TextFilter;
  private readonly words: string[];
  private readonly longest: TextFilter;

  constructor(
    private readonly audience: Audience,
    text: string,
  ) {
    this.whole = new TextFilter(audience, text);
    this.words = wordsOf(audience, text);
    this.longest = new TextFilter(audience, this.words[0] ?? text);
  }

  scans(): EventScan[] {
    const { audience } = this;
    const [text, ...rest] = this.words;
    const others = rest.map((word) => new TextFilter(audience, word));
    return scansFor(audience.schema, { entity: audience.entityFilter, text }, audience).map((scan) => ({
      ...scan,
      where: (params) => [...scan.where(params), ...others.map((other) => other.sql(scan.events, params))],
      pick: async (reader, events) =>
        ((await scan.pick?.(reader, events)) ?? events).filter((event) => others.every((other) => other.find(event))),
    }));
  }

  /** Where the event has the whole text, or else its longest word. */
  find(event: RowEvent): { path: string; value: string; word?: string } | undefined {
    const [word] = this.words;
    const whole = this.whole.find(event);
    const part = whole ? undefined : this.longest.find(event);
    return whole ?? (part && { ...part, word });
  }
}
