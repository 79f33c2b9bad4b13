// viewer/ is the web page over the history. Its rule: it only reads, and every stored value is shown as text.
import { createHash } from 'node:crypto';
import type { DataSource, ObjectLiteral } from 'typeorm';
import { reportingErrors } from '../connection/options';
import { misconfigured, show } from '../errors';
import type { EntityRef } from '../history/search/filter';
import { sessionOf } from '../history/tracking/histories';
import { nodeRequest, nodeResponse, type HttpRequest, type HttpResponse } from '../support/http';
import { checkSettings } from '../support/options';
import { activityView, transactionView } from './activity';
import { Address } from './address';
import { html } from './html';
import { documentHtml, notice, type View } from './page';
import { rowView } from './row';
import { Scope } from './scope';
import { STYLES } from './styles';

/** The framework's request, with whatever its middleware has put on it. */
type AnyRequest = ObjectLiteral[string];

export interface ViewerOptions<Request = AnyRequest> {
  /** Decides on every request. Anything but `true` gets 403. */
  authorize(request: Request): unknown;
  /** The entities to show, also through relations and labels; all tracked ones by default. */
  entities?: readonly EntityRef[];
  /** The name at the top of the page; `History` by default. */
  title?: string;
}

/** A request handler for Node, Express, Fastify or NestJS. It answers every request itself, and never rejects. */
export type Viewer = (request: HttpRequest, response: HttpResponse) => Promise<void>;

const POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${createHash('sha256').update(STYLES).digest('base64')}'`,
  'img-src data:',
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
];

const HEADERS = {
  'Content-Type': 'text/html; charset=utf-8',
  'Content-Security-Policy': POLICY.join('; '),
  'Cache-Control': 'no-store',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

function refusal(status: number, title: string, text: string): { view: View } {
  return {
    view: {
      status,
      title,
      body: html`<h1>${title}</h1>
        ${notice(text)}`,
    },
  };
}

function checkViewerOptions(dataSource: DataSource, options: ViewerOptions<never> | undefined): void {
  checkSettings(options, 'createViewer', ['authorize', 'entities', 'title']);
  if (typeof (dataSource as Partial<DataSource> | undefined)?.getMetadata !== 'function')
    throw misconfigured({}, 'createViewer needs a DataSource as its first argument.');
  if (typeof options?.authorize !== 'function')
    throw misconfigured(
      {},
      'createViewer needs authorize, as in { authorize: (request) => request.user?.isAdmin === true }.',
    );
  const { entities } = options;
  if (entities !== undefined && (!Array.isArray(entities) || entities.length === 0))
    throw misconfigured({}, `entities is ${show(entities)}. List at least one, or leave it out to show all.`);
  // A wrong entity is refused now, where the DataSource has started.
  if (dataSource.isInitialized) new Scope(sessionOf(dataSource), entities);
}

/**
 * Makes a request handler that shows the history to support staff, as a read-only page.
 *
 * ```ts
 * app.use('/admin/history', createViewer(dataSource, { authorize: (request) => request.user?.isAdmin === true }));
 * // an admin gets the page, and anybody else 403
 * ```
 *
 * In NestJS, call the handler from a controller, since guards do not run for `app.use`.
 */
export function createViewer<Request = AnyRequest>(dataSource: DataSource, options: ViewerOptions<Request>): Viewer {
  checkViewerOptions(dataSource, options);
  const { entities, title = 'History' } = options;

  async function answer(request: HttpRequest): Promise<{ view: View; scope?: Scope }> {
    if ((await options.authorize(request as Request)) !== true)
      return refusal(403, 'Not allowed', 'You may not see this history.');
    const { method = '', url } = nodeRequest(request);
    if (!['GET', 'HEAD'].includes(method)) return refusal(405, 'Not possible', 'This page only reads.');
    const [scope, address] = [new Scope(sessionOf(dataSource), entities), new Address(url)];
    const render = address.get('entity') ? rowView : address.get('transaction') ? transactionView : activityView;
    return { scope, view: await scope.session.read((reader) => render(scope, reader, address)) };
  }

  return async (request, response) => {
    const outgoing = nodeResponse(response);
    const { view, scope } = await answer(request).catch(async (error: unknown): ReturnType<typeof answer> => {
      await reportingErrors(dataSource, () => Promise.reject(error as Error));
      return refusal(500, 'Something went wrong', "The page could not be made. The cause is in the server's log.");
    });
    if (outgoing.headersSent) return;
    const page = Buffer.from(documentHtml(title, view, scope));
    outgoing.writeHead(view.status ?? 200, {
      ...HEADERS,
      'Content-Length': page.length,
      ...(view.status === 405 && { Allow: 'GET, HEAD' }),
    });
    outgoing.end(page);
  };
}
