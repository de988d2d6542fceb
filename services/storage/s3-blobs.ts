import { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { AwsClient } from 'aws4fetch';
import { messageOf, Unavailable } from '../../libs/errors/index.ts';
import type { Blobs } from './blobs.ts';

/** S3 wants parts of at least 5 MiB, and at most 10,000 of them. */
const PART_BYTES = 8 * 1024 * 1024;

export interface Bucket {
  url: string;
  region: string;
  accessKeyId: string;
  secretAccessKey: string;
}

/** Yields at least one part, and says which is the last. */
async function* inParts(
  content: AsyncIterable<Buffer>,
): AsyncGenerator<{ bytes: Buffer<ArrayBuffer>; last: boolean }> {
  let held: Buffer[] = [];
  let size = 0;
  for await (const chunk of content) {
    if (size >= PART_BYTES) {
      yield { bytes: Buffer.concat(held), last: false };
      [held, size] = [[], 0];
    }
    held.push(chunk);
    size += chunk.length;
  }
  yield { bytes: Buffer.concat(held), last: true };
}

const element = (name: string, xml: string): string | undefined =>
  new RegExp(`<${name}>([^<]*)<`).exec(xml)?.[1];

export function s3Blobs({ url, ...credentials }: Bucket): Blobs {
  const client = new AwsClient({ ...credentials, service: 's3', retries: 3 });

  const ask = async (
    method: string,
    target: string,
    init: RequestInit = {},
    tolerated?: number,
  ): Promise<Response> => {
    const response = await client
      .fetch(`${url.replace(/\/+$/, '')}/${target}`, { ...init, method })
      .catch((error: unknown) => {
        throw new Unavailable(`S3 does not answer: ${messageOf((error as Error).cause ?? error)}`);
      });
    if (response.ok || response.status === tolerated) return response;
    throw new Unavailable(
      `S3 answered ${method} with ${response.status} ${element('Code', await response.text()) ?? ''}`,
    );
  };

  return {
    async write(id, content) {
      let upload: string | undefined;
      const parts: string[] = [];
      try {
        for await (const { bytes: body, last } of inParts(content)) {
          if (last && upload === undefined) return void (await (await ask('PUT', id, { body })).text());
          upload ??= `${id}?uploadId=${encodeURIComponent(element('UploadId', await (await ask('POST', `${id}?uploads`)).text()) ?? '')}`;
          const number = parts.length + 1;
          const { headers } = await ask('PUT', `${upload}&partNumber=${number}`, { body });
          parts.push(
            `<Part><PartNumber>${number}</PartNumber><ETag>${headers.get('etag') ?? ''}</ETag></Part>`,
          );
        }
        const body = `<CompleteMultipartUpload>${parts.join('')}</CompleteMultipartUpload>`;
        // This call may fail after it has sent 200, and then says so in its body.
        const failure = element('Code', await (await ask('POST', upload ?? id, { body })).text());
        if (failure) throw new Unavailable(`S3 could not join the parts: ${failure}`);
      } catch (error) {
        if (upload) await ask('DELETE', upload).catch(() => undefined);
        throw error;
      }
    },
    async read(id, range) {
      const response = await ask(
        'GET',
        id,
        range && { headers: { range: `bytes=${range.start}-${range.end}` } },
        404,
      );
      if (response.ok)
        return response.body ? Readable.fromWeb(response.body as ReadableStream) : Readable.from([]);
      await response.body?.cancel();
      return undefined;
    },
    remove: async (id) => void (await (await ask('DELETE', id, {}, 404)).text()),
  };
}
