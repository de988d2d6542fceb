import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

/** Serves kernels and trees on loopback. Each path has its bytes, or the name of a file. */
export async function serveFiles(
  files: Record<string, Buffer | string>,
): Promise<{ url: string; host: string; close: () => void }> {
  const server = createServer(({ url = '' }, response) => {
    const file = Object.hasOwn(files, url) ? files[url] : undefined;
    if (typeof file === 'string') createReadStream(file).pipe(response);
    else response.writeHead(file ? 200 : 404).end(file);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url: `http://${host}`, host, close: () => server.close().closeAllConnections() };
}
