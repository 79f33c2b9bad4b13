/** The library's advice, and what it is on the command line. */
const PHRASES: [RegExp, string][] = [
  [/([Pp])ass \{ skipUnrecorded: true \}/g, '$1ass --skip-unrecorded'],
  [/([Pp])ass \{ files: 'leave' \}/g, '$1ass --leave-files'],
  [/\b(revert|backfill|erase|prune|verify)\(\)/g, '`rowkit $1`'],
  [/Pass \{ archive \}/, 'Pass --archive'],
  [/Call it on a history without the archive option/, 'Leave out --archive'],
  [/\beraseValues\(\)/g, '`rowkit erase-values`'],
  [/\bundoTransaction\(\)/g, '`rowkit undo`'],
  [/\bstateAt\(\)/g, '`rowkit state`'],
  [/\bevents\(\)/g, '`rowkit log`'],
  [/\bsweepFiles\(\)/g, '`rowkit sweep`'],
  [/^((?:[\w.]+: )?)(actor|changed|context|cursor|event|from|delimiter|format|properties|text|to) is /, '$1--$2 is '],
  [/^actorEntity is /, '--actor-entity is '],
  [/^take is /, '--limit is '],
  [/^olderThan is /, '--older-than is '],
  [/^batchSize is /, '--batch-size is '],
  [/, in (entity|except), /, ', in --$1, '],
  [/, in entities, /, ', in --entity, '],
  [/to which from and to then apply/, 'to which --from and --to then apply'],
  [/Give an event's transactionId\./, 'Give one that `rowkit log` or `rowkit transactions` shows.'],
  [/Give a saved entity, or its key/, 'Give its key'],
  [/Give a Date, a DateTime, or text such as/, 'Give a time such as'],
  [/leave (the|that) relation out/, 'leave $1 relation out of --with'],
];

export function inFlags(message: string): string {
  return PHRASES.reduce((text, [phrase, flag]) => text.replace(phrase, flag), message);
}
