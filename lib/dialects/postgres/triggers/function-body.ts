import { allOf, type Emission, type TableProgram, anyOf, MANIFEST, type ColumnChange } from '../../triggers/program';
import { writerCall, BEFORE_DELETE, quoted, NO_CHANGE } from './shared-functions';
import { remember, runsOf } from '../../../support/collections';

const indented = (lines: readonly string[]): string[] => lines.map((line) => ` ${line}`);

/** Conditions are in brackets, or a THEN inside one would end it. */
function inCase(conditions: readonly string[], statements: readonly string[]): string[] {
  if (conditions.length === 0 || statements.length === 0) return [...statements];
  const condition = allOf(conditions);
  const head = `IF ${condition.includes(' THEN ') ? `(${condition})` : condition} THEN`;
  return statements.length === 1 ? [`${head} ${statements[0]} END IF;`] : [head, ...indented(statements), 'END IF;'];
}

/** An assignment is the cheapest way to call a function. */
function callOf(emission: Emission): string {
  const { source, when } = emission;
  if (!source) return `written = ${writerCall(emission)};`;
  return `PERFORM ${writerCall(emission)} FROM ${source.tables.join(', ')} WHERE ${allOf([...source.where, ...when])};`;
}

/** Makes JSON that differs only in white space and the order of keys equal, for the function alone. */
function settleJson(column: string): string[] {
  const [before, after] = [`OLD.${column}`, `NEW.${column}`];
  return inCase(
    [`${before}::text <> ${after}::text`],
    [
      `BEGIN IF ${before}::jsonb::text = ${after}::jsonb::text THEN ${after} = ${before}; END IF;`,
      'EXCEPTION WHEN data_exception OR program_limit_exceeded OR statement_too_complex THEN NULL; END;',
    ],
  );
}

function updateOf(emission: Emission, index: number, literal: (text: string) => string): string[] {
  const add = ({ details, previous }: ColumnChange): string =>
    `change = @add(change, ${literal(details.name)}, ${previous.sql}, ${details.sql});`;
  return [
    ...(index > 0 ? [NO_CHANGE] : []),
    ...(emission.changes ?? []).flatMap((change) => inCase([change.when], [add(change)])),
    ...inCase(emission.when, [callOf(emission)]),
  ];
}

/** The AFTER triggers of a cascade wait for those of the parent, so what must come first is recorded beforehand. */
function occasionsOf({ emissions }: TableProgram): [Emission, string[]][] {
  const hasEarly = emissions.beforeDelete.length > 0 || emissions.delete.some(({ leads }) => leads);
  const removal = ({ leads }: Emission): string[] =>
    leads ? [BEFORE_DELETE] : ['TRUNCATE', hasEarly ? `TG_OP = 'DELETE' AND TG_WHEN = 'AFTER'` : 'DELETE'];
  return [
    ...emissions.beforeDelete.map((each): [Emission, string[]] => [each, [`TG_OP = 'DELETE' AND ${BEFORE_DELETE}`]]),
    ...emissions.delete.map((each): [Emission, string[]] => [each, removal(each)]),
    ...emissions.move.map((each): [Emission, string[]] => [each, ['UPDATE']]),
    ...emissions.insert.map((each): [Emission, string[]] => [each, ['INSERT']]),
  ];
}

/** `occasions` are values of TG_OP, or whole conditions. */
function onAny(occasions: readonly string[]): string {
  const operations = occasions.filter((each) => /^\w+$/.test(each));
  const others = occasions.filter((each) => !operations.includes(each));
  const tests = [...(operations.length > 0 ? [`TG_OP IN (${operations.map(quoted).join(', ')})`] : []), ...others];
  return tests.length === 1 ? (tests[0] as string) : anyOf(tests);
}

/** The events that hold a whole row or a link. A changed key writes those of a delete and an insert, so each call stands once. */
function wholeEvents(program: TableProgram, moves: readonly string[]): string[] {
  const calls = new Map<string, { call: string; when: string[]; occasions: string[] }>();
  for (const [emission, occasions] of occasionsOf(program)) {
    const when = emission.when.filter((condition) => !moves.includes(condition));
    const call = callOf({ ...emission, when });
    remember(calls, call + String(when), () => ({
      call,
      when: emission.source ? [] : when,
      occasions: [],
    })).occasions.push(...occasions);
  }
  const guarded = [...calls.values()].map(({ call, when, occasions }) => ({ call, when: [onAny(occasions), ...when] }));
  return runsOf(guarded, ({ when }) => String(when)).flatMap((run) =>
    inCase(
      run[0]?.when ?? [],
      run.map(({ call }) => call),
    ),
  );
}

/** What `rowkit_install` puts into its frame: the code for an update, and that for whole rows. */
export function functionParts(program: TableProgram, literal: (text: string) => string): [string, string] {
  const { emissions, jsonTexts } = program;
  // The first condition of a move is that the row's identity has changed. Several entities on one table may differ in that.
  const identities = [...new Set(emissions.move.map(({ when }) => when[0] as string))];
  const moves = identities.length === 1 ? identities : [];
  const update = [
    `/* ${MANIFEST} */`,
    ...jsonTexts.flatMap(settleJson),
    ...emissions.update.flatMap((emission, index) => updateOf(emission, index, literal)),
    ...moves.flatMap((condition) => inCase([`NOT ${condition}`], ['RETURN NULL;'])),
  ];
  return [`\n${update.join('\n')}`, `\n${wholeEvents(program, moves).join('\n')}`];
}
