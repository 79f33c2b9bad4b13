// What the specs get for 'typeorm-rowkit' with ROWKIT_CAPTURE=triggers: the same, with that as the default capture.
const rowkit = require('../../dist');

// A trigger cannot call `defaults`, so such an entity stays with 'orm', beside the others.
const byTriggers = (options) => (options?.defaults ? options : { capture: 'triggers', ...options });

module.exports = {
  ...rowkit,
  Tracked: (events, options) => rowkit.Tracked(events, byTriggers(options)),
  track: (target, events, options) => rowkit.track(target, events, byTriggers(options)),
};
