import type { ObjectLiteral } from 'typeorm';

/** The named params of one statement: the builder's own, and ours beside them. */
export class Params {
  readonly values: ObjectLiteral;
  private count = 0;

  constructor(given?: ObjectLiteral) {
    this.values = { ...given };
  }

  /** The placeholder for `value`. */
  add(value: unknown): string {
    let name: string;
    do name = `rowkit_param_${this.count++}`;
    while (name in this.values);
    this.values[name] = value;
    return `:${name}`;
  }
}
