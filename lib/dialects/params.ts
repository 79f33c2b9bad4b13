import type { ObjectLiteral } from 'typeorm';
import { brand } from '../support/process-state';

/** A name that is used again is a ready-made property key. A new string must be hashed and looked up for each use. */
const NAMES: string[] = [];
const MAX_KEPT_NAMES = 10_000;

function nameAt(index: number): string {
  return index < MAX_KEPT_NAMES ? (NAMES[index] ??= `rowkit_param_${index}`) : `rowkit_param_${index}`;
}

/** The named params of one statement: the builder's own, and ours beside them. */
export class Params {
  readonly values: ObjectLiteral;
  private count = 0;

  constructor(given?: ObjectLiteral) {
    this.values = { ...given };
  }

  /** The placeholder for `value`. */
  add(value: unknown): string {
    if (value instanceof ExactParam) return value.render(this);
    let name: string;
    do name = nameAt(this.count++);
    while (name in this.values);
    this.values[name] = value;
    return `:${name}`;
  }
}

/** A param that needs SQL of its own around it to be stored exactly. */
export class ExactParam {
  constructor(
    /** What stands for it in a list of keys. */
    readonly value: unknown,
    readonly render: (params: Pick<Params, 'add'>) => string,
  ) {}
}
brand(ExactParam, 'ExactParam');
