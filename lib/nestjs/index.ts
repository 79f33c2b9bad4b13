/**
 * The NestJS module, hooks on providers, and the exception filter.
 *
 * @module typeorm-rowkit/nestjs
 */

import '../install';

export { RowkitModule } from './rowkit-module';
export type { RowkitModuleAsyncOptions, RowkitModuleOptions, RowkitOptionsFactory } from './options';
export { getHistoryToken, InjectHistory } from './inject-history';
export { AfterColumnChange, AroundColumnChange, BeforeColumnChange, type ProviderHookOptions } from './provider-hooks';
export { RowkitExceptionFilter } from './exception-filter';
export { OnFeed, type OnFeedOptions } from './on-feed';
