import { pipeline } from 'node:stream/promises';
import type { Request } from 'express';
import { found, Problem } from '../../libs/errors/index.ts';
import { pageOf, readCursor } from '../../libs/http/paging.ts';
import type { Context } from '../../libs/service/index.ts';
import { StoredFile } from '../../schemas/files.ts';
import { Page, pageQuery } from '../../schemas/page.ts';
import { Closed, Type } from '../../schemas/types.ts';
import type { ByteRange } from './blobs.ts';
import type { Files } from './files.ts';
import { fileUrl, mediaTypeOf, storedPath, under } from './paths.ts';

const params = Closed({ path: Type.Array(Type.String()) });

/** RFC 9110 lets a server ignore a range that is malformed, stale or one of several. */
function wantedRange(request: Request, size: number, etag: string): ByteRange | 'unsatisfiable' | undefined {
  if ((request.get('if-range') ?? etag) !== etag) return undefined;
  // A suffix longer than the file means the whole file, where express would refuse it.
  if (Number(/^bytes=-(\d+)$/.exec(request.get('range') ?? '')?.[1]) >= size) return undefined;
  const ranges = request.range(size, { combine: true });
  if (ranges === -1) return 'unsatisfiable';
  return typeof ranges === 'object' && ranges.type === 'bytes' && ranges.length === 1 ? ranges[0] : undefined;
}

export function addFileRoutes({ api, settings }: Context, files: Files): void {
  api.route(
    { method: 'get', path: '/files/*path', summary: 'Download a file, or a range of it', params },
    async (call) => {
      const { request, response } = call;
      const path = storedPath(...call.params.path);
      const file = found(await files.records.findById(path).lean(), `file ${path}`);
      const etag = `"${file.sha256}"`;
      response.set({
        etag,
        'last-modified': file.storedAt.toUTCString(),
        'accept-ranges': 'bytes',
        'cache-control': 'no-cache',
      });
      if (request.fresh) return void response.status(304).end();

      const range = wantedRange(request, file.size, etag);
      if (range === 'unsatisfiable') {
        response.set('content-range', `bytes */${file.size}`);
        throw new Problem(416, `The file has ${file.size} bytes.`);
      }
      const content =
        request.method === 'HEAD'
          ? []
          : found(await files.blobs.read(file.blob, range), `content for ${path}`);
      response.writeHead(range ? 206 : 200, {
        'content-type': mediaTypeOf(path),
        'content-security-policy': "sandbox; default-src 'none'",
        'content-length': range ? range.end - range.start + 1 : file.size,
        ...(range && { 'content-range': `bytes ${range.start}-${range.end}/${file.size}` }),
      });
      await pipeline(content, response);
    },
  );

  api.route(
    {
      method: 'get',
      path: '/api/v1/files',
      summary: 'List files by path',
      query: Closed({ ...pageQuery, prefix: Type.String({ default: '' }) }),
      reply: Page(StoredFile),
    },
    async ({ query: { prefix, cursor, limit } }) => {
      const paths = { ...under(prefix), $gt: String(readCursor(cursor)?.[0] ?? '') };
      const rows = await files.records
        .find({ _id: paths })
        .sort({ _id: 1 })
        .limit(limit + 1)
        .lean();
      return pageOf(
        rows,
        limit,
        ({ _id }) => [_id],
        ({ _id: path, size, sha256, owner, storedAt }) => ({
          ...{ path, url: fileUrl(settings.publicUrl, path), size, sha256, owner },
          storedAt: storedAt.toISOString(),
        }),
      );
    },
  );

  api.route(
    { method: 'delete', path: '/api/v1/files/*path', summary: 'Delete a file', access: 'submit', params },
    async (call) => {
      const path = storedPath(...call.params.path);
      if (!(await files.remove(path, call.caller))) throw new Problem(404, `There is no file ${path}.`);
    },
  );
}
