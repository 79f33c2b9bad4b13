const { join } = require('node:path');

require('./line');
require('ts-node').register({ project: join(__dirname, '..', 'tsconfig.json') });
