// The core of the suite, for a further server or a pooler. None of these specs counts on a session's own settings.
module.exports = {
  ...require('../../.mocharc.json'),
  // A pooler may hand the server connection that this one kills to the next statement.
  fgrep: 'wherever the connection drops',
  invert: true,
  spec: [
    'spec/history/recording/writes.spec.ts',
    'spec/history/recording/checkpoints.spec.ts',
    'spec/history/search/events.spec.ts',
    'spec/history/search/large-values.spec.ts',
    'spec/history/undo/undo-transaction.spec.ts',
    'spec/history/upkeep/erase.spec.ts',
    'spec/hooks/kinds-of-write.spec.ts',
    'spec/files/commit-and-rollback.spec.ts',
    'spec/writes/core/with-event.spec.ts',
    'spec/writes/insert/upsert.spec.ts',
    'spec/writes/model.spec.ts',
    'spec/writes/processes.spec.ts',
  ],
};
