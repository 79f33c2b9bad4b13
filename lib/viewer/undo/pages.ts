import type { Actor } from '../../connection/options';
import { RowkitError, type RowConflict, type RowkitErrorCode } from '../../errors';
import { guessNames } from '../../history/search/guesses';
import { NOW, readLabels, type Mention } from '../../history/search/labels';
import { allTrackers } from '../../history/tracking/histories';
import { count } from '../../support/text';
import type { Address } from '../address';
import { rowLink } from '../differences';
import { eventListHtml } from '../events';
import { html, type Content, type Html } from '../html';
import { notice, orProblem, problem, type View } from '../page';
import type { Scope } from '../scope';
import { actionOf, isCut, perform, PreviewOutdated, type Action, type Outcome } from './action';

const LONGEST_REASON = 1000;
const LISTED_CONFLICTS = 50;

/** The library's own messages may hold a hidden value. */
const REFUSALS: Partial<Record<RowkitErrorCode, string>> = {
  VALUE_NOT_RECORDED: 'History does not hold a value that is needed',
  FILE_NOT_KEPT: 'An earlier file is gone',
  COLUMN_RETYPED: 'A column can no longer hold its earlier value',
  ROW_NOT_FOUND: 'The row did not exist at that time',
  TRANSACTION_NOT_FOUND: 'The transaction has no change that can be undone',
  NOT_TRACKED: 'A row that is involved has no history',
};

function causeOf({ code, entity, property }: RowkitError): string {
  return `${REFUSALS[code]}${entity && property ? `: ${entity}.${property}` : ''}.`;
}

async function conflictsHtml(scope: Scope, conflicts: readonly RowConflict[]): Promise<Content> {
  const listed = conflicts.slice(0, LISTED_CONFLICTS);
  const mentions = new Map<Pick<RowConflict, 'entity' | 'rowId'> | undefined, Mention>();
  for (const row of listed.flatMap((each) => [each, each.other])) {
    const tracker = allTrackers(scope.schema).find(({ table }) => table.name === row?.entity);
    if (tracker) mentions.set(row, { table: tracker.table, tracker, rowId: row?.rowId, moment: NOW });
  }
  await scope.session.read(async (reader) => {
    await readLabels(reader, [...mentions.values()]);
    await guessNames(reader, scope, [...mentions.values()]);
  });
  const link = (row: Mention | undefined): Html =>
    row && scope.showsRow(row)
      ? html`<span class="entity">${row.tracker?.metadata.name}</span> ${rowLink(scope, row)}`
      : html`<span class="entity">a row that is not shown here</span>`;
  const items = listed.map(
    (each) =>
      html`<li class="event">
        <p>${link(mentions.get(each))} ${each.problem} ${each.other && link(mentions.get(each.other))}</p>
      </li>`,
  );
  return [
    problem(
      'Nothing was changed, because later changes are in the way. This may have been undone already. Open a row to see that, to undo those first, or to restore it to an earlier time.',
    ),
    html`<article class="card">
      <ol class="events">
        ${items}
      </ol>
    </article>`,
    conflicts.length > listed.length && notice(`And ${count(conflicts.length - listed.length, 'more row')}.`),
  ];
}

/** A dry run. Where history cannot bring back everything, it is a dry run of the rest. */
async function tryOut(
  scope: Scope,
  action: Action,
  actor: Actor,
): Promise<{ outcome: Outcome; lacking?: RowkitError }> {
  try {
    return { outcome: await perform(scope, action, { actor, partly: false }) };
  } catch (error) {
    if (!(error instanceof RowkitError) || !['VALUE_NOT_RECORDED', 'FILE_NOT_KEPT'].includes(error.code)) throw error;
    return { outcome: await perform(scope, action, { actor, partly: true }), lacking: error };
  }
}

async function previewHtml(scope: Scope, action: Action, actor: Actor, reason: string): Promise<Content> {
  const { outcome, lacking } = await tryOut(scope, action, actor);
  if (outcome.total === 0)
    return notice(
      lacking
        ? `${causeOf(lacking)} Nothing can be put back without it. A deleted row has to be created again: its timeline shows the other values.`
        : 'This would change nothing.',
    );
  return html`${lacking && problem(`${causeOf(lacking)} What history lacks is left as it is, or gets its default. Only the changes below are made.`)}
    <h2 class="section">What will change</h2>
    <article class="card">${eventListHtml(scope, outcome.shown, 'open')}</article>
    ${isCut(outcome) && notice(`These are the first of ${count(outcome.total, 'change')}.`)}
    <form class="card confirm" method="post">
      <input type="hidden" name="preview" value="${outcome.digest}" />
      ${lacking && html`<input type="hidden" name="partly" value="1" />`}
      <label
        >Reason<input
          name="reason"
          value="${reason}"
          required
          maxlength="${LONGEST_REASON}"
          placeholder="It is recorded with the changes"
          autocomplete="off"
      /></label>
      <div class="buttons">
        <a href="${scope.href(action.back)}">Cancel</a><button class="primary">${action.verb}</button>
      </div>
    </form>`;
}

/** Resolves to where to go once it is done, or else to why it was not. */
async function confirm(
  scope: Scope,
  action: Action,
  actor: Actor,
  form: URLSearchParams,
): Promise<{ location?: string; cause?: string; status: number }> {
  const reason = form.get('reason')?.trim() ?? '';
  if (reason === '' || reason.length > LONGEST_REASON)
    return { status: 400, cause: `Give a reason of at most ${LONGEST_REASON} characters.` };
  try {
    const { transactionId, total } = await perform(scope, action, {
      actor,
      reason,
      partly: form.has('partly'),
      expected: form.get('preview') ?? '',
    });
    return { status: 303, location: scope.href(total > 0 ? { transaction: transactionId, done: '1' } : action.back) };
  } catch (error) {
    if (error instanceof PreviewOutdated)
      return {
        status: 409,
        cause: 'Nothing was changed, because the rows have changed since the preview. Here is a new one.',
      };
    throw error;
  }
}

/** The preview of an undo or a restore, and with the `form` that it posts the thing itself. */
export async function undoView(scope: Scope, address: Address, actor: Actor, form?: URLSearchParams): Promise<View> {
  const view: View = { title: 'Undo', body: undefined };
  let heading: Content = html`<h1>Not possible</h1>`;
  const { body, status } = await orProblem(async () => {
    const action = await actionOf(scope, address);
    [view.title, heading] = [action.verb, action.heading];
    try {
      const { cause, ...result } = form ? await confirm(scope, action, actor, form) : { cause: undefined };
      Object.assign(view, result);
      return view.location
        ? undefined
        : [cause && problem(cause), await previewHtml(scope, action, actor, form?.get('reason') ?? '')];
    } catch (error) {
      if (!(error instanceof RowkitError) || !(error.conflicts ?? REFUSALS[error.code]))
        throw new Error(`The viewer could not ${action.verb.toLowerCase()}: ${String(error)}`, { cause: error });
      if (form) view.status = 409;
      return error.conflicts
        ? conflictsHtml(scope, error.conflicts)
        : problem(`${causeOf(error)} Nothing was changed.`);
    }
  });
  return { ...view, status: status ?? view.status, body: [heading, body] };
}
