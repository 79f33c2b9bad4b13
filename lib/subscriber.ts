import { EventSubscriber, type EntitySubscriberInterface, type QueryRunner } from 'typeorm';
import { bareSubscribers, ROWKIT_OPTIONS, SUBSCRIBER_OPTIONS, type RowkitOptions } from './connection/options';
import { misconfigured, show } from './errors';
import { isPlainObject } from './support/collections';
import { checkSettings } from './support/options';
import { brand } from './support/process-state';
import { transactionOf, ConnectionState } from './connection/state';

/**
 * Turns on history, hooks and files for a DataSource.
 *
 * ```ts
 * new DataSource({ type: 'postgres', entities, subscribers: [RowkitSubscriber] });
 * dataSource.subscribers.push(new RowkitSubscriber()); // or later, from then on
 * ```
 *
 * Without it, a write to a tracked entity throws `SUBSCRIBER_MISSING`. In NestJS, `RowkitModule` adds it for you.
 */
@EventSubscriber()
export class RowkitSubscriber implements EntitySubscriberInterface {
  /** @internal */
  readonly [SUBSCRIBER_OPTIONS]: RowkitOptions;

  constructor(options: RowkitOptions = {}) {
    // A container such as TypeDI passes itself to what it constructs.
    if (isPlainObject(options)) checkSettings(options, 'RowkitSubscriber', ROWKIT_OPTIONS);
    if (
      isPlainObject(options) &&
      options.idleTimeout !== undefined &&
      !(typeof options.idleTimeout === 'number' && options.idleTimeout > 0)
    )
      throw misconfigured({}, `idleTimeout is ${show(options.idleTimeout)}. Give a number of milliseconds.`);
    this[SUBSCRIBER_OPTIONS] = options;
  }

  /**
   * Makes a subscriber class that carries `options`, to list in the place of `RowkitSubscriber`.
   *
   * ```ts
   * const subscribers = [RowkitSubscriber.with({ actor: () => currentUser()?.id })];
   * // each event's actor is now the current user's id
   * ```
   *
   * `withEventContext` wins over these `actor` and `context` functions.
   */
  static with(options: RowkitOptions): new () => RowkitSubscriber {
    checkSettings(options, 'RowkitSubscriber', ROWKIT_OPTIONS);
    @EventSubscriber()
    class ConfiguredRowkitSubscriber extends RowkitSubscriber {
      constructor() {
        super(options);
      }
    }
    bareSubscribers.add(ConfiguredRowkitSubscriber);
    return ConfiguredRowkitSubscriber;
  }

  /** @hidden Called by TypeORM. A failed statement may have taken its transaction with it. */
  afterQuery(event: { queryRunner: QueryRunner; success?: boolean }): void {
    const { queryRunner: runner, success } = event;
    const mayBeFirstFailure = success === false && runner.isTransactionActive;
    (mayBeFirstFailure ? transactionOf(runner) : ConnectionState.find(runner)?.knownTransaction)?.afterStatement(event);
  }
}
brand(RowkitSubscriber, 'RowkitSubscriber');
bareSubscribers.add(RowkitSubscriber);
