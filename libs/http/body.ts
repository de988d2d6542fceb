import express, { type Request, type Response } from 'express';
import { Problem } from '../errors/index.ts';

export function describeSize(bytes: number): string {
  const [size, unit] = (
    [
      [2 ** 30, 'GiB'],
      [2 ** 20, 'MiB'],
      [2 ** 10, 'KiB'],
    ] as const
  ).find(([step]) => bytes % step === 0) ?? [1, 'bytes'];
  return `${bytes / size} ${unit}`;
}

export function tooLarge(limit: number): Problem {
  return new Problem(413, `The body is larger than the limit of ${describeSize(limit)}.`);
}

/** Reads the whole body, unpacking gzip. The limit holds for the unpacked size too. */
export function readBody(request: Request, response: Response, limit: number): Promise<Buffer> {
  if (Number(request.headers['content-length']) > limit) return Promise.reject(tooLarge(limit));
  return new Promise((resolve, reject) => {
    express.raw({ type: () => true, limit })(request, response, (error?: unknown) => {
      if (error) reject((error as { status?: number }).status === 413 ? tooLarge(limit) : (error as Error));
      else resolve((request.body as Buffer | undefined) ?? Buffer.alloc(0));
    });
  });
}
