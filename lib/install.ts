import 'reflect-metadata';
import { columnsFeature } from './columns/feature';
import { filesFeature } from './files/feature';
import { historyFeature } from './history/feature';
import { hooksFeature } from './hooks/feature';
import { wrapBuilders } from './patches/builders';
import { wrapConditions } from './patches/conditions';
import { patchesFeature } from './patches/feature';
import { wrapLoading } from './patches/loading';
import { wrapMigrations } from './patches/migrations';
import { wrapPersistence } from './patches/save';
import { wrapSaveDiff } from './patches/save-diff';
import { wrapStartUp } from './patches/start-up';
import { wrapTransactions } from './patches/transactions';
import { features } from './schema/schema';
import { wrapFindOperators } from './typeorm/transformers';

// Runs on import. The wrappers do nothing for a DataSource that has no decorated entity.
if (features.length === 0) features.push(columnsFeature, filesFeature, historyFeature, hooksFeature, patchesFeature);
wrapStartUp();
wrapMigrations();
wrapBuilders();
wrapPersistence();
wrapTransactions();
wrapSaveDiff();
wrapLoading();
wrapConditions();
wrapFindOperators();
