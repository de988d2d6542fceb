import type { ServerResponse } from 'node:http';
import express, { type Response } from 'express';
import { Problem } from '../../../libs/errors/index.ts';

/** Sends a file below `root`, or the asked range of it. A browser never takes it for a page. */
export function sendFile(
  response: ServerResponse,
  root: string,
  path: string,
  type = 'text/plain; charset=utf-8',
): Promise<void> {
  const headers = {
    'content-type': type,
    'cache-control': 'no-cache',
    'content-security-policy': 'sandbox',
    'x-content-type-options': 'nosniff',
  };
  const setHeaders = (): void => void response.setHeaders(new Map(Object.entries(headers)));
  const serve = express.static(root, {
    dotfiles: 'allow',
    index: false,
    redirect: false,
    fallthrough: false,
    setHeaders,
  });
  response.req.url = `/${path.split('/').map(encodeURIComponent).join('/')}`;
  return new Promise((resolve, reject) => {
    response.once('close', resolve);
    // It needs nothing that express adds to a response.
    serve(response.req, response as Response, (error) => {
      if (response.headersSent) response.destroy();
      else if (error?.status === 416) response.writeHead(416).end();
      else reject(new Problem(404, `There is no file ${path} in this lab.`));
    });
  });
}
