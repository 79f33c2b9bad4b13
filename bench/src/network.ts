import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';

/** Puts a delay between the clients and the server at `url`. Resolves to the URL to use, and the function that ends it. */
export async function delayed(url: string, milliseconds: number): Promise<{ url: string; close: () => void }> {
  const { hostname: host, port } = new URL(url);
  const proxy = createServer({ noDelay: true }, (client) => {
    const server = connect({ host, port: Number(port), noDelay: true });
    const end = (): void => (client.destroy(), void server.destroy());
    client.on('data', (bytes) => setTimeout(() => server.write(bytes), milliseconds));
    server.pipe(client);
    for (const socket of [client, server]) socket.on('error', end).on('close', end);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  const near = Object.assign(new URL(url), { hostname: '127.0.0.1', port: (proxy.address() as AddressInfo).port });
  return { url: near.href, close: () => void proxy.close() };
}
