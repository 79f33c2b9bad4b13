// viewer/ is the web page over the history. Its rule: every stored value is shown as text, and only undo/ writes.
import { createHash } from 'node:crypto';
import type { DataSource, ObjectLiteral } from 'typeorm';
import { reportError, type Actor } from '../connection/options';
import { misconfigured, show } from '../errors';
import type { EntityRef } from '../history/search/filter';
import { sessionOf } from '../history/tracking/histories';
import { nodeRequest, nodeResponse, type HttpRequest, type HttpResponse } from '../support/http';
import { checkSettings } from '../support/options';
import { activityView, transactionView } from './activity';
import { Address } from './address';
import { html } from './html';
import { documentHtml, notice, orProblem, problem, type View } from './page';
import { rowView } from './row';
import { Scope } from './scope';
import { STYLES } from './styles';
import type { ServerResponse } from 'node:http';
import { isNil } from '../support/collections';
import { findZone } from '../support/typed-time';
import { downloadOf, send, type Download } from './download';
import { isCrossSite, readForm } from './form';
import { searchView } from './search';
import { undoView } from './undo/pages';
import { readingSession, type ArchiveOption } from '../history/reading/archive';

/** The framework's request, with whatever its middleware has put on it. */
type AnyRequest = ObjectLiteral[string];

export interface ViewerUndoOptions<Request = AnyRequest> {
  /** Decides who may undo and restore, among those who may look. Anything but `true` keeps the viewer read-only for that request. */
  authorize(request: Request): unknown;
  /** In whose name the changes are recorded. */
  actor(request: Request): Actor | Promise<Actor>;
}

export interface ViewerOptions<Request = AnyRequest> extends ArchiveOption {
  /** Decides on every request. Anything but `true` gets 403. */
  authorize(request: Request): unknown;
  /** The entities to show, also through relations and labels; all tracked ones by default. */
  entities?: readonly EntityRef[];
  /** The name at the top of the page; `History` by default. */
  title?: string;
  /** The IANA zone in which times are shown and typed, until a visitor chooses another; UTC by default. */
  timeZone?: string;
  /** Adds Undo to transactions, and Restore to past states. The handler must then get POST requests too. */
  undo?: ViewerUndoOptions<Request>;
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
  // Under `no-referrer`, a form would be posted without its origin.
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
};

interface Answer {
  view: View;
  visit?: { scope: Scope; address: Address };
  download?: Download;
}

function refusal(status: number, title: string, text: string): Answer {
  return { view: { status, title, body: [html`<h1>${title}</h1>`, notice(text)] } };
}

async function readingAnswer(scope: Scope, address: Address): Promise<Answer> {
  if (address.get('export')) {
    let download: Download | undefined;
    const { body, status } = await orProblem(async () => void (download = await downloadOf(scope, address)));
    return { download, view: { title: 'Export', status, body: [html`<h1>Nothing to export</h1>`, body] } };
  }
  const views = { entity: rowView, transaction: transactionView, q: searchView };
  const [, render = activityView] = Object.entries(views).find(([name]) => address.get(name)) ?? [];
  return { view: await scope.session.read((reader) => render(scope, reader, address)) };
}

function checkViewerOptions(dataSource: DataSource, options: ViewerOptions<never> | undefined): void {
  checkSettings(options, 'createViewer', ['authorize', 'entities', 'title', 'timeZone', 'undo', 'archive']);
  if (typeof (dataSource as Partial<DataSource> | undefined)?.getMetadata !== 'function')
    throw misconfigured({}, 'createViewer needs a DataSource as its first argument.');
  if (typeof options?.authorize !== 'function')
    throw misconfigured(
      {},
      'createViewer needs authorize, as in { authorize: (request) => request.user?.isAdmin === true }.',
    );
  const { entities, timeZone = 'UTC', undo } = options;
  if (typeof timeZone !== 'string' || !findZone(timeZone))
    throw misconfigured({}, `timeZone is ${show(timeZone)}. Give an IANA name such as Europe/Paris.`);
  checkSettings(undo, 'The undo of createViewer', ['authorize', 'actor']);
  if (undo !== undefined && (typeof undo?.authorize !== 'function' || typeof undo.actor !== 'function'))
    throw misconfigured(
      {},
      'undo needs authorize and actor, as in { authorize: () => true, actor: (request) => request.user.id }.',
    );
  if (undo && options.archive)
    throw misconfigured(
      {},
      'undo cannot work from an archive. Mount a second viewer, without archive, for those who may undo.',
    );
  if (entities !== undefined && (!Array.isArray(entities) || entities.length === 0))
    throw misconfigured({}, `entities is ${show(entities)}. List at least one, or leave it out to show all.`);
  // A wrong entity is refused now, where the DataSource has started.
  if (dataSource.isInitialized) new Scope(sessionOf(dataSource), { entities, zone: timeZone });
}

/**
 * Makes a request handler that shows the history to support staff. Without `undo`, it only reads.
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
  const { entities, title = 'History', undo } = options;
  const usualZone = findZone(options.timeZone ?? 'UTC') as string;
  const methods = ['GET', 'HEAD', ...(undo ? ['POST'] : [])];

  async function writingAnswer(request: HttpRequest, scope: Scope, address: Address): Promise<Answer> {
    const incoming = nodeRequest(request);
    if (!undo || !scope.mayUndo) return refusal(403, 'Not allowed', 'You may not undo changes.');
    // A preview runs the application's hooks, so another site may not ask for one either.
    if (isCrossSite(incoming))
      return refusal(403, 'Not allowed', 'This request came from another site. Start from the history itself.');
    const actor = await undo.actor(request as Request);
    if (isNil(actor)) throw misconfigured({}, 'The actor of undo gave nobody. An undo must be in the name of someone.');
    return {
      view: await undoView(scope, address, actor, incoming.method === 'POST' ? await readForm(request) : undefined),
    };
  }

  async function answer(request: HttpRequest): Promise<Answer> {
    if ((await options.authorize(request as Request)) !== true)
      return refusal(403, 'Not allowed', 'You may not see this history.');
    const { method = '', url } = nodeRequest(request);
    const address = new Address(url);
    const writes = !!address.get('undo') || address.get('view') === 'restore';
    if (!methods.includes(method) || (method === 'POST' && !writes))
      return refusal(405, 'Not possible', 'This page only reads.');
    const typedZone = address.get('tz');
    const zone = typedZone && findZone(typedZone);
    const mayUndo = (await undo?.authorize(request as Request)) === true;
    const scope = new Scope(readingSession(dataSource, options), {
      entities,
      zone: zone ?? usualZone,
      choseZone: !!zone && zone !== usualZone,
      mayUndo,
    });
    const unknownZone = (): Answer => ({
      view: {
        status: 400,
        title: 'Time zone',
        body: problem(`There is no time zone ${show(typedZone)}. Give one such as Europe/Paris, or just Paris.`),
      },
    });
    const own =
      typedZone && !zone
        ? unknownZone()
        : await (writes ? writingAnswer(request, scope, address) : readingAnswer(scope, address));
    return { ...own, visit: { scope, address } };
  }

  function sendPage(response: ServerResponse, { view, visit }: Answer): void {
    if (response.headersSent) return;
    const page = Buffer.from(documentHtml(title, view, visit));
    response.writeHead(view.status ?? 200, {
      ...HEADERS,
      'Content-Length': page.length,
      ...(view.status === 405 && { Allow: methods.join(', ') }),
      ...(view.location && { Location: view.location }),
    });
    response.end(page);
  }

  return async (request, response) => {
    const outgoing = nodeResponse(response);
    try {
      const given = await answer(request);
      await (given.download ? send(given.download, outgoing, HEADERS) : sendPage(outgoing, given));
    } catch (error) {
      await reportError(dataSource, error);
      sendPage(
        outgoing,
        refusal(500, 'Something went wrong', "The page could not be made. The cause is in the server's log."),
      );
    }
  };
}
