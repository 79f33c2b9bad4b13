import type { DataSource } from 'typeorm';
import { ANSWERS, optionsOf, type RowkitOptions } from '../../connection/options';
import { RowkitError, show, type Place } from '../../errors';
import { isNil, isThenable } from '../../support/collections';
import { shared } from '../../support/process-state';
import { pack } from '../../values/packing';
import { eventJson } from '../events/event-columns';
import { jsonText, type EventRow } from '../events/event-table';
import { currentContext, whileAsking, type EventContext } from '../tracking/context';

function actorText(actor: unknown, place: Place): string | null {
  if (isNil(actor)) return null;
  if (typeof actor === 'string' || typeof actor === 'number' || typeof actor === 'bigint') return String(actor);
  throw new RowkitError(
    'INVALID_VALUE',
    { ...place, property: 'actor' },
    `The actor is ${show(actor)}. Give text or a number, such as the user's id.`,
  );
}

/** Who and why, as the event table holds them. */
export function storedAuthor({ actor, context }: EventContext, place: Place): Pick<EventRow, 'actor' | 'context'> {
  return {
    actor: actorText(actor, place),
    context: isNil(context) ? null : jsonText(pack(eventJson(context, { ...place, property: 'context' }))),
  };
}

const asking = shared('asking-now', () => ({ now: false }));

function ask(options: RowkitOptions): EventContext | Promise<EventContext> {
  const actor = options.actor?.();
  if (isThenable(actor))
    return Promise.resolve(actor).then(async (known) => ({ actor: known, context: await options.context?.() }));
  const context = options.context?.();
  const known = { actor, context };
  return isThenable(context) ? Promise.resolve(context).then((given) => ({ ...known, context: given })) : known;
}

/** What the subscriber's `actor` and `context` say. They are not asked without end for statements that they run themselves. */
export function askSubscriber(dataSource: DataSource): EventContext | Promise<EventContext> {
  const options = optionsOf(dataSource);
  if (!(options?.actor ?? options?.context) || asking.now || currentContext()?.asking) return {};
  asking.now = true;
  try {
    // Tracking a context slows every promise before Node 24, so it is spared the subscribers that answer at once.
    const answersLater = ANSWERS.get(dataSource) === 'later';
    const answer = answersLater ? whileAsking(() => ask(options)) : ask(options);
    ANSWERS.set(dataSource, answersLater || answer instanceof Promise ? 'later' : 'at once');
    return answer;
  } finally {
    asking.now = false;
  }
}
