import type { ObjectLiteral } from 'typeorm';
import { brand } from '../support/process-state';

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
    do name = `rowkit_param_${this.count++}`;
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
