import '../install';

export { RowkitModule } from './rowkit-module';
export type { RowkitModuleAsyncOptions, RowkitModuleOptions, RowkitOptionsFactory } from './options';
export { getHistoryToken, InjectHistory } from './inject-history';
export { AfterColumnChange, AroundColumnChange, BeforeColumnChange } from './provider-hooks';
export { RowkitExceptionFilter } from './exception-filter';
