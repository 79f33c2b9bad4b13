import 'reflect-metadata';
import { columnsFeature } from './columns/feature';
import { feedFeature } from './feed/feature';
import { filesFeature } from './files/feature';
import { historyFeature } from './history/feature';
import { hooksFeature } from './hooks/feature';
import { patchTypeorm, patchesFeature } from './patches/patches';
import { features } from './schema/schema';

// Runs on import. The patches do nothing for a DataSource that has no decorated entity.
if (features.length === 0)
  features.push(columnsFeature, filesFeature, historyFeature, feedFeature, hooksFeature, patchesFeature);
patchTypeorm();
