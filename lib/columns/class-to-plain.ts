import { isDate } from 'node:util/types';
import { TransformationType, type ClassConstructor } from 'class-transformer';
import { RowkitError, type Place } from '../errors';
import { decoratorStore, Executor } from '../schema/class-transformer-internals';
import { copyOf, isObject, isPlainObject } from '../support/collections';

type Transform = InstanceType<typeof Executor>['transform'];
type Class = ClassConstructor<object>;

/** What `asInstance` has made. Such a copy may lack members, or hold some in their stored form already. */
const copies = new WeakSet<object>();

/** A plain or spread copy as an instance of `type`, so that the class's decorators and getters apply to it. */
function asInstance(copy: Record<string, unknown>, type: Class): object {
  const members = { ...copy };
  // A copy that came from a request may have the stored names.
  for (const { propertyName, options } of decoratorStore.getExposedMetadatas(type)) {
    if (!propertyName || !options.name || propertyName in members || !(options.name in members)) continue;
    members[propertyName] = members[options.name];
    Reflect.deleteProperty(members, options.name);
  }
  const instance = Object.create(type.prototype as object, Object.getOwnPropertyDescriptors(members)) as object;
  copies.add(instance);
  return instance;
}

/** The same for the members whose class a discriminator chooses. class-transformer 0.5 fails on a plain one there. */
function withSubtypes(value: object): object {
  const changes: Record<string, unknown> = {};
  for (const [name, member] of Object.entries(value) as [string, unknown][]) {
    const { discriminator } = decoratorStore.findTypeMetadata(classOf(value), name)?.options ?? {};
    if (!discriminator || ![member].flat().some(isPlainObject)) continue;
    const convert = (each: unknown): unknown => {
      const subtype =
        isPlainObject(each) &&
        discriminator.subTypes.find((candidate) => candidate.name === each[discriminator.property]);
      return subtype ? asInstance(each, subtype.value) : each;
    };
    changes[name] = Array.isArray(member) ? member.map(convert) : convert(member);
  }
  return Object.keys(changes).length > 0 ? copyOf(value, changes) : value;
}

function classOf(value: object): Class {
  return ((Object.getPrototypeOf(value) as object | null)?.constructor ?? Object) as Class;
}

/** What `toJSON` gave. The properties that it passes on are as `decorate` makes them: left out, renamed or transformed. */
function ownJson(
  value: Record<string, unknown> & { toJSON(): unknown },
  decorate: (names: string[]) => Record<string, unknown>,
): unknown {
  const json = value.toJSON();
  if (!isPlainObject(json)) return json;
  const passed = Object.keys(json).filter((name) => Object.hasOwn(value, name) && name !== 'toJSON');
  const [type, plain] = [classOf(value), passed.length > 0 ? decorate(passed) : {}];
  const excluded = decoratorStore.getExcludedProperties(type, TransformationType.CLASS_TO_PLAIN);
  const members = Object.entries(json).flatMap(([name, member]): [string, unknown][] => {
    if (!Object.hasOwn(value, name)) return excluded.includes(name) ? [] : [[name, member]];
    const exposed = decoratorStore.getExposedMetadatas(type).find(({ propertyName }) => propertyName === name);
    const stored = exposed?.options.name ?? name;
    return stored in plain ? [[stored, Object.is(member, value[name]) ? plain[stored] : member]] : [];
  });
  return Object.fromEntries(members);
}

function canRead(object: object, name: string): boolean {
  try {
    Reflect.get(object, name);
    return true;
  } catch {
    return false;
  }
}

/** `instanceToPlain`, except that it honours `toJSON`, and leaves what JSON cannot hold for `toJson` to refuse. */
class PlainMaker extends Executor {
  /** For the objects that have a `toJSON`, the members that it gives. The others may be cycles. */
  private readonly given = new Map<object, string[]>();

  constructor() {
    super(TransformationType.CLASS_TO_PLAIN, {});
  }

  override getKeys(type: unknown, object: object, isMap: boolean): string[] {
    const [keys, given] = [super.getKeys(type, object, isMap), this.given.get(object)];
    return keys.filter((key) => given?.includes(key) ?? (!copies.has(object) || canRead(object, key)));
  }

  override applyCustomTransformations(
    ...args: Parameters<InstanceType<typeof Executor>['applyCustomTransformations']>
  ): unknown {
    const [value, , , object] = args;
    try {
      return super.applyCustomTransformations(...args);
    } catch (error) {
      if (copies.has(object)) return value;
      throw error;
    }
  }

  override transform(...[source, given, type, ...rest]: Parameters<Transform>): unknown {
    let value: unknown = given;
    const isScalarType = [String, Number, Boolean].some((each) => each === type);
    if (
      isObject(value) &&
      !isScalarType &&
      !Array.isArray(value) &&
      !(value instanceof Map) &&
      !(value instanceof Set)
    ) {
      const isClass =
        typeof type === 'function' &&
        Object.prototype.toString.call(type.prototype) === '[object Object]' &&
        type !== Object &&
        type !== Date;
      const instance = isClass && isPlainObject(value) && !rest[1] ? asInstance(value, type as Class) : value;
      if (isDate(instance)) return instance;
      if ('toJSON' in instance && typeof instance.toJSON === 'function') {
        const own = instance as Parameters<typeof ownJson>[0];
        const decorate = (names: string[]): Record<string, unknown> => {
          const subject = withSubtypes(own);
          this.given.set(subject, names);
          return super.transform(source, subject, classOf(own), ...rest) as Record<string, unknown>;
        };
        return ownJson(own, decorate);
      }
      if (Object.prototype.toString.call(instance) !== '[object Object]') return instance;
      value = withSubtypes(instance);
      // An instance of a subclass follows its own class.
      if (isClass && !rest[1]) return super.transform(source, value, classOf(instance), ...rest);
    }
    return super.transform(source, value, type, ...rest);
  }
}

/** The plain form of a value of `type`, or of an array of them. */
export function toPlain(value: unknown, type: Class, place: Place): unknown {
  try {
    return isObject(value) ? new PlainMaker().transform(undefined, value, type, undefined as never, false) : value;
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    throw new RowkitError(
      'INVALID_VALUE',
      place,
      'The JSON value contains itself, or is nested too deeply. Remove the cycle.',
      { cause },
    );
  }
}
