import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createViewer } from '../viewer/viewer';
import { NOTHING, type Report } from './report';
import { print, toJsonText } from './terminal';
import type { Workspace } from './workspace';

/** Serves the viewer on loopback until Ctrl-C. Other users of the machine, and pages in the browser, lack the token in its path. */
export async function view(
  { dataSource, signal, flags, zone, archive }: Workspace,
  options: { port?: number; entity?: string[] },
): Promise<Report> {
  const path = Buffer.from(`/${randomBytes(24).toString('hex')}/`);
  const authorize = ({ url = '' }: IncomingMessage): boolean => {
    const given = Buffer.from(url).subarray(0, path.length);
    return given.length === path.length && timingSafeEqual(given, path);
  };
  const viewer = createViewer(dataSource, { authorize, entities: options.entity, timeZone: zone, archive });
  const server = createServer((request, response) => void viewer(request, response));
  await once(server.listen(options.port ?? 0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}${path.toString()}`;
  print(
    flags.json
      ? [toJsonText({ url })]
      : [`The history is at ${url}`, 'Anybody on this machine who has that address can read it. Ctrl-C stops it.'],
  );
  if (!signal.aborted) await once(signal, 'abort');
  server.close().closeAllConnections();
  return { lines: [], json: NOTHING };
}
