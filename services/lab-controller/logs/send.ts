import type { Response } from 'express';
import { Problem } from '../../../libs/errors/index.ts';

/** Sends a file below `root`, or the asked range of it. A browser never takes it for a page. */
export function sendFile(
  response: Response,
  root: string,
  path: string,
  type = 'text/plain; charset=utf-8',
): Promise<void> {
  const headers = { 'content-type': type, 'cache-control': 'no-cache', 'content-security-policy': 'sandbox' };
  return new Promise((resolve, reject) => {
    response.sendFile(
      path,
      { root, headers, dotfiles: 'allow', index: false, cacheControl: false },
      (error?: Error) => {
        const { status } = (error ?? {}) as { status?: number };
        if (!error || response.headersSent) resolve();
        else if (status === 416) resolve(void response.status(status).end());
        else reject(new Problem(404, `There is no file ${path} in this lab.`));
      },
    );
  });
}
