import { RowkitError, type RowkitErrorCode } from '../errors';
import { TIME_FORMS } from '../support/time';
import { href, type Query } from './address';
import { html, styleElement, type Content, type Html } from './html';
import type { Scope } from './scope';
import { STYLES } from './styles';

/** What a view has to show. */
export interface View {
  title: string;
  body: Content;
  status?: number;
}

const INPUT_ERRORS: Partial<Record<RowkitErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_KEY: 400,
  INVALID_TIME: 400,
  INVALID_VALUE: 400,
  UNKNOWN_PROPERTY: 400,
  NOT_TRACKED: 404,
  ROW_NOT_FOUND: 404,
};

export function notice(text: Content): Html {
  return html`<p class="notice">${text}</p>`;
}

/** Shows the failure of what a visitor typed in the place of the result. Any other may hold stored values, and is thrown. */
export async function orProblem(work: () => Promise<Content>): Promise<Omit<View, 'title'>> {
  try {
    return { body: await work() };
  } catch (error) {
    const status = error instanceof RowkitError ? INPUT_ERRORS[error.code] : undefined;
    if (status === undefined) throw error;
    const message = (error as Error).message.replace(TIME_FORMS, 'a time such as 2026-05-29 or 2026-05-29 08:00');
    return { status, body: html`<p class="notice problem" role="alert">${message}</p>` };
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

export function hiddenFields(query: Query): Html[] {
  return Object.entries(query).flatMap(([name, value]) =>
    [value ?? []].flat().map((each) => html`<input type="hidden" name="${name}" value="${each}" />`),
  );
}

export function pager(query: Query, current: string | undefined, next: string | undefined): Content {
  const newest = current !== undefined && html`<a class="button" href="${href(query)}">Newest</a>`;
  const older =
    next !== undefined && html`<a class="button" rel="next" href="${href({ ...query, cursor: next })}">Older</a>`;
  return (newest || older) && html`<nav class="pager" aria-label="Pages">${newest}${older}</nav>`;
}

export function entityNames(scope: Scope): (readonly [string, string])[] {
  return scope.trackers
    .map(({ metadata }) => metadata.name)
    .sort()
    .map((name) => [name, name]);
}

/** The whole document. Without a scope, it says nothing of the application. */
export function documentHtml(siteTitle: string, { title, body }: View, scope?: Scope): string {
  const lookUp =
    scope &&
    html`<form class="look-up" role="search" aria-label="Open a row">
      <select name="entity" aria-label="Entity of the row">
        ${entityNames(scope).map(([name]) => html`<option>${name}</option>`)}
      </select>
      <input name="key" aria-label="Key of the row" placeholder="Key" required autocomplete="off" />
      <button>Open</button>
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
          <div><a class="brand" href="?">${siteTitle}</a>${lookUp}</div>
        </header>
        <main id="main" tabindex="-1">${body}</main>
        <footer class="bottom">Read-only. Times are in UTC.</footer>
      </body>
    </html>`.text;
}
