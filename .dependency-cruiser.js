// The layers of lib/, lowest first. A layer imports only from those before it; those in one list ignore one another.
// docs/contributing/architecture.md has the same order as a diagram.
const LAYERS = [
  'support/|errors.ts',
  'typeorm/',
  'storage/',
  'values/',
  'dialects/',
  'codecs/',
  'connection/',
  'schema/',
  'rows/',
  'writes/core/',
  'writes/statements/',
  'writes/save/',
  'writes/direct/',
  'writes/reach.ts',
  'writes/plan.ts',
  'writes/insert/',
  'writes/change/',
  ['patches/', 'columns/', 'hooks/', 'files/', 'history/'],
  'feed/',
  '(index|install|subscriber|s3).m?ts',
  'viewer/',
  ['nestjs/', 'cli/'],
];

const HISTORY_LAYERS = [
  'history/events/',
  'history/tracking/',
  'history/reading/',
  'history/relations/',
  'history/search/',
  ['history/export/', 'history/recording/'],
  'history/undo/',
  ['history/upkeep/', 'history/triggers/'],
  'history/[^/]+$',
];

const inLib = (...paths) => `^lib/(${paths.join('|')})`;

function oneWay(layers) {
  return layers.flatMap((layer, index) =>
    [layer].flat().flatMap((own) => {
      const barred = layers
        .slice(index)
        .flat()
        .filter((other) => other !== own);
      const rule = { name: 'against-the-layers', severity: 'error', from: { path: inLib(own) } };
      return barred.length > 0 ? { ...rule, to: { path: inLib(...barred) } } : [];
    }),
  );
}

module.exports = {
  forbidden: [
    { name: 'circle', severity: 'error', from: {}, to: { circular: true } },
    ...oneWay(LAYERS),
    ...oneWay(HISTORY_LAYERS),
    { name: 'in-no-layer', severity: 'error', from: {}, to: { path: '^lib/', pathNot: inLib(...LAYERS.flat()) } },
    {
      name: 'only-install-imports-patches',
      severity: 'error',
      from: { pathNot: inLib('install.ts', 'patches/') },
      to: { path: inLib('patches/') },
    },
    {
      name: 'only-undo-writes-in-the-viewer',
      severity: 'error',
      from: { path: inLib('viewer/'), pathNot: inLib('viewer/undo/') },
      to: { path: inLib('history/(recording|undo|upkeep)/', 'history/history.ts') },
    },
    {
      name: 'one-database-outside-dialects',
      severity: 'error',
      from: { pathNot: inLib('dialects/') },
      to: { path: inLib('dialects/(mysql|postgres|sqlite)/') },
    },
  ],
  options: { tsPreCompilationDeps: true, includeOnly: '^lib/', tsConfig: { fileName: 'tsconfig.json' } },
};
