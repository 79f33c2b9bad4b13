// Works out one position's leaf from its event and its amendments, and says what is wrong with them.
import { STATE_EVENTS } from '../../history/events/row-event';
import { PRUNED } from '../../history/reading/fold';
import { isObject, isPlainObject } from '../../support/collections';
import { Mark } from '../../values/encoded';
import { NOTES, unpack } from '../../values/packing';
import type { Past } from './amendments';
import type { SealProblem } from './report';
import { leafOf, unpackSeal, type Slot } from './scheme';
import type { SealedEvent } from './sealed-events';

export interface Verdict {
  /** As it is claimed, so that one edit does not also fail every later digest. `undefined` if nothing says what it was. */
  leaf: string | undefined;
  problem?: [SealProblem['kind'], string];
}

const ERASED = '{"$rowkit":"erased"}';

export function valueAt({ slots }: SealedEvent, ...path: string[]): unknown {
  const name = JSON.stringify(path);
  const slot = slots.find((each) => each.name === name);
  return slot && JSON.parse(slot.text);
}

/** Whether an erasure can have left this value: a mark, a blank, or JSON that it has taken members from. */
function isLeftByErasure(event: SealedEvent, { path, text }: Slot): boolean {
  const [field = '', member, note, noted] = path;
  if (field === 'column') return text === '""' || text === '{}';
  if (!['details', 'previous', 'context'].includes(field)) return false;
  if (text === ERASED || (text === '{}' && (member === undefined || member === NOTES))) return true;
  const isJson = (...place: string[]): boolean => {
    const value = unpack(valueAt(event, ...place));
    return isObject(value) && !(value instanceof Mark) && value.$rowkit !== 'sql';
  };
  const isThinned = (name: string): boolean => {
    const exact = valueAt(event, field, NOTES, 'exact', name);
    return isPlainObject(exact) && exact.type === 'json' && Array.isArray(exact.erased) && isJson(field, name);
  };
  if (member === NOTES) return note === 'exact' && noted !== undefined && isThinned(noted);
  if (field !== 'context' && STATE_EVENTS.includes(event.header.event as string))
    return member !== undefined && isThinned(member);
  // Free JSON that had to be escaped as a whole is a mark, whose text is then what has changed.
  return isJson(...path) || (member === 'text' && valueAt(event, field, '$rowkit') === 'json');
}

function withEvent(position: number, event: SealedEvent, past: Past): Verdict {
  const { entity, header, seal } = event;
  const { ending, erasures } = past;
  if (seal === null) return { leaf: undefined, problem: ['changed', `Event ${header.id} has lost its seal.`] };
  const { body: claimed, slots } = unpackSeal(seal, event.slots);
  const leaf = leafOf(position, ending ?? { entity, body: claimed });
  const wrong = (message: string): Verdict => ({ leaf, problem: ['changed', `Event ${header.id} ${message}.`] });
  if (
    !slots ||
    past.bodyOf(
      header,
      slots.map(({ commitment }) => commitment),
    ) !== claimed
  )
    return wrong('is not as it was sealed');
  if (past.amendments.some(({ change }) => change?.kind === 'void' || change?.entity !== entity))
    return wrong('does not fit its amendments');
  const isSnapshot =
    header.event === 'snapshot' && (erasures.length > 0 || valueAt(event, 'context', 'rowkit') === PRUNED.rowkit);
  if (ending && (ending.kind !== 'replaced' || ending.by !== claimed || !isSnapshot))
    return wrong('is not what a prune left here');
  const added = new Set(erasures.flatMap((each) => each.added));
  const isErased = slots.every((slot) => !added.has(slot.commitment) || isLeftByErasure(event, slot));
  return isErased ? { leaf } : wrong('has a value that no erasure leaves');
}

export function checkPosition(position: number, events: readonly SealedEvent[], past: Past): Verdict {
  const [event, other] = events;
  const changes = past.amendments.map(({ change }) => change);
  if (event && other) {
    const { leaf } = events.map((each) => withEvent(position, each, past)).find(({ problem }) => !problem) ?? {};
    return {
      leaf,
      problem: ['changed', `The events ${event.header.id} and ${other.header.id} have the same position.`],
    };
  }
  if (event) return withEvent(position, event, past);
  const last = changes.at(-1);
  if (last?.kind === 'removed') return { leaf: leafOf(position, last) };
  if (last?.kind === 'void' && changes.length === 1) return { leaf: leafOf(position) };
  return { leaf: undefined, problem: ['missing', 'The event is gone, and no erasure or prune has recorded that.'] };
}
