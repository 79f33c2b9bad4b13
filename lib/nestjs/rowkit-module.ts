// nestjs/ connects the library to a NestJS app: the subscriber, each request's actor, and hooks on providers.
import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import { APP_INTERCEPTOR, DiscoveryModule, DiscoveryService } from '@nestjs/core';
import { getDataSourceToken } from '@nestjs/typeorm';
import type { DataSource, EntityTarget, ObjectLiteral } from 'typeorm';
import { ROWKIT_OPTIONS } from '../connection/options';
import { misconfigured } from '../errors';
import { historyOf, type History } from '../history/history';
import { TrackedEntity } from '../history/reading/tracked-entity';
import type { Declarable } from '../schema/declarations';
import { checkSettings } from '../support/options';
import { Connector } from './connector';
import { getHistoryToken } from './inject-history';
import type { RowkitModuleAsyncOptions, RowkitModuleOptions, RowkitOptionsFactory } from './options';

const OPTIONS = Symbol('RowkitModuleOptions');

function optionsProviders({ useFactory, inject, useClass, useExisting }: RowkitModuleAsyncOptions): Provider[] {
  if (useFactory) return [{ provide: OPTIONS, useFactory, inject }];
  const factory = useClass ?? useExisting;
  if (!factory)
    throw misconfigured(
      {},
      'RowkitModule.forRootAsync has no way to get its options. Give useFactory, useClass or useExisting.',
    );
  const create = (instance: RowkitOptionsFactory): ReturnType<RowkitOptionsFactory['createRowkitOptions']> =>
    instance.createRowkitOptions();
  return [{ provide: OPTIONS, useFactory: create, inject: [factory] }, ...(useClass ? [useClass] : [])];
}

/**
 * Turns on history, hooks and files for a DataSource of `TypeOrmModule`. It adds the subscriber itself.
 *
 * ```ts
 * RowkitModule.forRoot({ actor: (request) => request.user?.id });
 * ```
 */
@Module({})
export class RowkitModule {
  /**
   * Turns on history, hooks and files for a DataSource of `TypeOrmModule`.
   *
   * ```ts
   * RowkitModule.forRoot({ actor: (request) => request.user?.id }); // each event of a request has that user as its actor
   * ```
   *
   * Import it once for each DataSource, with the `name` that it has in `TypeOrmModule`. `actor` is called only inside a
   * handler.
   */
  static forRoot(options: RowkitModuleOptions & { name?: string } = {}): DynamicModule {
    checkSettings(options, 'RowkitModule', [...ROWKIT_OPTIONS, 'name']);
    return RowkitModule.forRootAsync({ name: options.name, useFactory: () => options });
  }

  /**
   * Like `forRoot`, with options that need other providers.
   *
   * ```ts
   * RowkitModule.forRootAsync({ inject: [S3Storage], useFactory: (media) => ({ storages: { media } }) });
   * // @FsColumn({ storage: 'media' }) now uses the injected storage
   * ```
   *
   * A DataSource's `name` goes beside `useFactory`, and not in its result.
   */
  static forRootAsync(options: RowkitModuleAsyncOptions): DynamicModule {
    checkSettings(options, 'RowkitModule.forRootAsync', [
      'name',
      'imports',
      'useFactory',
      'inject',
      'useClass',
      'useExisting',
    ]);
    const { name = 'default', imports = [] } = options;
    const connect = (dataSource: DataSource, own: RowkitModuleOptions, discovery: DiscoveryService): Connector =>
      new Connector(name, dataSource, own, discovery);
    return {
      module: RowkitModule,
      // A global module is initialized first, so its hooks are in place before other modules write.
      global: true,
      imports: [DiscoveryModule, ...imports],
      providers: [
        ...optionsProviders(options),
        {
          provide: APP_INTERCEPTOR,
          useFactory: connect,
          inject: [getDataSourceToken(name), OPTIONS, DiscoveryService],
        },
      ],
    };
  }

  /**
   * Makes the entities' histories available to `@InjectHistory`.
   *
   * ```ts
   * RowkitModule.forFeature([Product]); // this module's providers can now inject a History<Product>
   * ```
   *
   * Start-up fails if one of the entities is not tracked.
   */
  static forFeature(entities: readonly Declarable<ObjectLiteral>[], dataSource = 'default'): DynamicModule {
    const providers = entities.map((entity) => ({
      provide: getHistoryToken(entity, dataSource),
      inject: [getDataSourceToken(dataSource)],
      useFactory(source: DataSource): History {
        const target = entity as EntityTarget<ObjectLiteral>;
        // An entity without a history is refused now, and not at the first request.
        if (source.isInitialized) new TrackedEntity(source, target);
        return historyOf(source, target);
      },
    }));
    return { module: RowkitModule, providers, exports: providers };
  }
}
