import { RowkitError, type RowkitErrorCode } from '../errors';
import { TIME_FORMS } from '../support/time';
import type { Address, Query } from './address';
import { html, styleElement, type Content, type Html } from './html';
import type { Scope } from './scope';
import { STYLES } from './styles';
import { NothingToFind } from '../history/search/typed';

/** What a view has to show. */
export interface View {
  title: string;
  body: Content;
  status?: number;
  /** Where a redirect leads. */
  location?: string;
}

const INPUT_ERRORS: Partial<Record<RowkitErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_KEY: 400,
  INVALID_TIME: 400,
  INVALID_VALUE: 400,
  UNKNOWN_PROPERTY: 400,
  NOT_TRACKED: 404,
  ROW_NOT_FOUND: 404,
  TRANSACTION_NOT_FOUND: 404,
};

export function notice(text: Content): Html {
  return html`<p class="notice">${text}</p>`;
}

export function problem(text: Content): Html {
  return html`<p class="notice problem" role="alert">${text}</p>`;
}

export const NOTHING_FOUND = 'Nothing has been recorded that meets these filters.';

/** Shows the failure of what a visitor typed in the place of the result. Any other may hold stored values, and is thrown. */
export async function orProblem(work: () => Promise<Content>): Promise<Omit<View, 'title'>> {
  try {
    return { body: await work() };
  } catch (error) {
    if (error instanceof NothingToFind)
      return error.kind === 'contradiction'
        ? { status: 400, body: problem(error.message) }
        : { body: notice(`${NOTHING_FOUND} ${error.message}`) };
    const status = error instanceof RowkitError ? INPUT_ERRORS[error.code] : undefined;
    if (status === undefined) throw error;
    const message = (error as Error).message.replace(TIME_FORMS, 'a time such as 2026-05-29 or 2026-05-29 08:00');
    return { status, body: problem(message) };
  }
}

export function field(label: string, name: string, value: string | undefined, hint = ''): Html {
  return html`<label
    >${label}<input name="${name}" value="${value}" placeholder="${hint}" autocomplete="off" spellcheck="false"
  /></label>`;
}

export function choice(
  label: string,
  name: string,
  value: string | undefined,
  options: readonly (readonly [string, string])[],
): Html {
  const items = options.map(
    ([own, text]) => html`<option value="${own}" ${own === value && html`selected`}>${text}</option>`,
  );
  return html`<label
    >${label}<select name="${name}">
      ${items}
    </select></label
  >`;
}

export function hiddenFields({ carried }: Pick<Scope, 'carried'>, query: Query): Html[] {
  return Object.entries({ ...query, ...carried }).flatMap(([name, value]) =>
    [value ?? []].flat().map((each) => html`<input type="hidden" name="${name}" value="${each}" />`),
  );
}

export function pager(scope: Scope, query: Query, current: string | undefined, next: string | undefined): Content {
  const newest = current !== undefined && html`<a class="button" href="${scope.href(query)}">Newest</a>`;
  const older =
    next !== undefined && html`<a class="button" rel="next" href="${scope.href({ ...query, cursor: next })}">Older</a>`;
  return (newest || older) && html`<nav class="pager" aria-label="Pages">${newest}${older}</nav>`;
}

/** Buttons, since a browser or a crawler may follow a link by itself, and an export can be large. */
export function exportForm(scope: Scope, query: Query): Html {
  return html`<form class="export" aria-label="Export">${hiddenFields(scope, query)}${exportButtons()}</form>`;
}

/** With the id of a `form`, they export what is filled in there, even if it has not been sent. */
export function exportButtons(form?: string): Html {
  const of = form && html`form="${form}"`;
  return html`<span class="quiet">Export as</span>
    <button ${of} name="export" value="csv">CSV</button>
    <button ${of} name="export" value="csv-semicolons" title="For Excel where decimals have a comma">CSV with ;</button>
    <button ${of} name="export" value="ndjson">NDJSON</button>`;
}

function zoneForm({ zone }: Scope, address: Address): Html {
  return html`<form class="zones">
    ${hiddenFields({ carried: {} }, { ...address.query, tz: undefined, export: undefined })}
    ${field('Times are in', 'tz', zone, 'A zone or its city')}<button>Change</button>
  </form>`;
}

/** The whole document. Without a visit, it says nothing of the application. */
export function documentHtml(
  siteTitle: string,
  { title, body }: View,
  visit?: { scope: Scope; address: Address },
): string {
  const search =
    visit &&
    html`<form class="look-up" role="search">
      ${hiddenFields(visit.scope, {})}
      <input
        type="search"
        name="q"
        value="${visit.address.get('q')}"
        aria-label="Search"
        placeholder="Name, code, id or text"
        required
        autocomplete="off"
      />
      <button>Search</button>
    </form>`;
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · ${siteTitle}</title>
        <link rel="icon" href="data:," />
        ${styleElement(STYLES)}
      </head>
      <body>
        <a class="skip" href="#main">Skip to the content</a>
        <header class="top">
          <div><a class="brand" href="${visit?.scope.href({}) ?? '?'}">${siteTitle}</a>${search}</div>
        </header>
        <main id="main" tabindex="-1">${body}</main>
        <footer class="bottom">
          ${visit && [zoneForm(visit.scope, visit.address), !visit.scope.mayUndo && html`<p>Read-only</p>`]}
        </footer>
      </body>
    </html>`.text;
}
