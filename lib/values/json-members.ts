import { groupBy, isObject } from '../support/collections';
import { looksSame } from './compare';
import { Exact, lacksMembers, Mark, portableOf, type Encoded, type Json } from './encoded';
import { parseKeepingNumbers, stringifyKeptNumbers } from './json-text';

type Holder = Record<string, unknown>;

function parsed(value: Encoded): unknown {
  return parseKeepingNumbers((value instanceof Exact ? value.text : undefined) ?? JSON.stringify(portableOf(value)));
}

function asJson(json: unknown, erased?: Exact['erased']): Exact {
  const text = stringifyKeptNumbers(json);
  return new Exact(JSON.parse(text) as Json, 'json', text, erased);
}

/** The places that a path means. A name stands for that member of each item of an array. */
function placesOf(json: unknown, [step, ...rest]: readonly string[], above: readonly string[] = []): string[][] {
  if (step === undefined) return [[...above]];
  if (Array.isArray(json) && !/^\d+$/.test(step))
    return json.flatMap((item, index) => placesOf(item, [step, ...rest], [...above, String(index)]));
  return isObject(json) && Object.hasOwn(json, step) ? placesOf(json[step], rest, [...above, step]) : [];
}

function holderAt(json: unknown, place: readonly string[]): Holder | undefined {
  const holder = place
    .slice(0, -1)
    .reduce((held, step) => (isObject(held) && Object.hasOwn(held, step) ? held[step] : undefined), json);
  return isObject(holder) ? holder : undefined;
}

/** JSON without the members at `paths`, and what they held; `undefined` if it has none of them. An array keeps its length. */
export function withoutMembers(
  value: Encoded,
  paths: readonly (readonly string[])[],
): { rest: Exact; removed: unknown[] } | undefined {
  if (!isObject(portableOf(value)) || portableOf(value) instanceof Mark) return undefined;
  const json = parsed(value);
  const earlier = lacksMembers(value) ? value.erased : [];
  const places = paths
    .flatMap((path) => placesOf(json, path))
    .filter(
      (place) =>
        !earlier.some((each) => String(each) === String(place) && holderAt(json, place)?.[place.at(-1) ?? ''] === null),
    );
  if (places.length === 0) return undefined;
  const removed = places.map((place) => {
    const [holder = {}, name = ''] = [holderAt(json, place), place.at(-1)];
    const held = holder[name];
    if (Array.isArray(holder)) (holder as Holder)[name] = null;
    else Reflect.deleteProperty(holder, name);
    return held;
  });
  return { rest: asJson(json, [...earlier, ...places]), removed };
}

type Path = readonly string[];

/** An item takes erased members only from one that is the same in all else, since items may have moved. */
function fillItems(items: readonly unknown[], stored: readonly unknown[], byStep: Map<string, Path[]>): unknown[] {
  const free = new Set(stored.keys());
  return items.map((item, index) => {
    const places = byStep.get(String(index));
    if (!places) return item;
    const fits = (at: number): boolean =>
      free.has(at) && looksSame(filled(item, stored[at], places) as Json, stored[at] as Json);
    const fitting = items.length === stored.length && fits(index) ? [index] : [...free].filter(fits);
    const [only] = fitting;
    return only !== undefined && fitting.length === 1 && free.delete(only) ? stored[only] : item;
  });
}

function filled(json: unknown, stored: unknown, places: readonly Path[]): unknown {
  if (places.some(({ length }) => length === 0)) return stored;
  if (!isObject(json) || !isObject(stored) || Array.isArray(json) !== Array.isArray(stored)) return json;
  const byStep = new Map(
    [...groupBy(places, ([step = '']) => step)].map(([step, own]) => [step, own.map((place) => place.slice(1))]),
  );
  if (Array.isArray(json)) return fillItems(json, stored as unknown as unknown[], byStep);
  const members = [...byStep]
    .filter(([step]) => Object.hasOwn(stored, step))
    .map(([step, own]) => [step, filled(json[step], stored[step], own)]);
  return { ...json, ...Object.fromEntries(members) };
}

/** A recorded value, with what `stored` has now in the place of each erased member. History knows nothing about those. */
export function withErasedMembersOf<T extends Encoded | undefined>(
  recorded: T,
  stored: Encoded | undefined,
): T | Exact {
  if (!lacksMembers(recorded) || stored === undefined || portableOf(stored) instanceof Mark) return recorded;
  return asJson(filled(parsed(recorded), parsed(stored), recorded.erased));
}
