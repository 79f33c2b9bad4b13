/** What a command has to say, for a person and for a program. */
export interface Report {
  lines: string[];
  json: unknown;
  exitCode?: number;
}

export interface Confirmable {
  yes?: boolean;
}

export function confirmable(yes: boolean | undefined, lines: string[], json: object): Report {
  return {
    lines: yes ? lines : [...lines, 'Nothing was changed. Add --yes to do it.'],
    json: { dryRun: !yes, ...json },
  };
}
/** The `json` of a command that has printed all that it has to say. */
export const NOTHING = Symbol('nothing');
