import type { ExecutionContext, FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import type { Actor, RowkitOptions } from '../connection/options';

/** The platform's request, which is as untyped here as it is in NestJS. */
type AnyRequest = ObjectLiteral[string];

export interface RowkitModuleOptions extends Pick<
  RowkitOptions,
  'actorEntity' | 'storages' | 'onError' | 'idleTimeout'
> {
  /** Who makes the request. Called at each recorded write, so after guards and after an upload has been parsed.
   * In a microservice handler `request` is empty, and `context` has the message. */
  actor?(request: AnyRequest, context: ExecutionContext): Actor | Promise<Actor>;
  /** Why, as JSON. */
  context?(request: AnyRequest, context: ExecutionContext): unknown;
}

export interface RowkitOptionsFactory {
  createRowkitOptions(): RowkitModuleOptions | Promise<RowkitModuleOptions>;
}

export interface RowkitModuleAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  /** The name that the DataSource has in `TypeOrmModule`. */
  name?: string;
  useFactory?: FactoryProvider<RowkitModuleOptions>['useFactory'];
  inject?: FactoryProvider['inject'];
  useClass?: Type<RowkitOptionsFactory>;
  useExisting?: Type<RowkitOptionsFactory>;
}
