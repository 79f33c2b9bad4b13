import 'reflect-metadata';
import { columnsFeature } from './columns/feature';
import { filesFeature } from './files/feature';
import { historyFeature } from './history/feature';
import { hooksFeature } from './hooks/feature';
import { features } from './schema/schema';
import { wrapBuilders } from './typeorm/builders';
import { wrapFindOperators } from './typeorm/conversion';
import { wrapLoading } from './typeorm/loading';
import { wrapMigrations } from './typeorm/migrations';
import { wrapPersistence } from './typeorm/persistence';
import { wrapTransactions } from './typeorm/runners';
import { wrapSaveDiff } from './typeorm/save-diff';
import { wrapStartUp } from './typeorm/start-up';

// Runs on import. The wrappers do nothing for a DataSource that has no decorated entity.
if (features.length === 0) features.push(columnsFeature, filesFeature, historyFeature, hooksFeature);
wrapStartUp();
wrapMigrations();
wrapBuilders();
wrapPersistence();
wrapTransactions();
wrapSaveDiff();
wrapLoading();
wrapFindOperators();
