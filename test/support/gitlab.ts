// GitLab cannot run in a test, so this answers its three pipeline routes as its manual describes them.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express from 'express';

/** A request that times out or gets a 502 may have made its pipeline, or not. */
export type Mishap =
  | '429'
  | '429 without headers'
  | 'too many'
  | '502'
  | '502 after creating'
  | 'time-out'
  | 'time-out after creating'
  | '403';

interface MockPipeline {
  id: number;
  project: string;
  ref: string;
  variables: Record<string, string>;
  createdAt: Date;
}

export interface MockGitlab {
  url: string;
  pipelines: MockPipeline[];
  /** The time of each request to create a pipeline, by project. */
  requests: { project: string; at: number }[];
  /** The project's next requests to create a pipeline meet these, one each. */
  plan: (project: string, ...mishaps: Mishap[]) => void;
  close: () => Promise<void>;
}

export async function startGitlab(token: string): Promise<MockGitlab> {
  const pipelines: MockPipeline[] = [];
  const requests: MockGitlab['requests'] = [];
  const plans = new Map<string, Mishap[]>();
  const view = ({ id, project, ref, createdAt }: MockPipeline): object => ({
    id,
    ref,
    source: 'api',
    created_at: createdAt,
    web_url: `${url}/${project}/-/pipelines/${id}`,
  });

  const app = express().use(express.json(), (request, response, next) => {
    if (request.get('private-token') === token) next();
    else response.status(401).json({ message: '401 Unauthorized' });
  });
  app.post('/api/v4/projects/:project/pipeline', ({ params: { project }, body }, response) => {
    const { ref, variables = [] } = body as { ref?: string; variables?: { key: string; value: string }[] };
    if (!ref) return void response.status(400).json({ error: 'ref is missing' });
    requests.push({ project, at: Date.now() });
    const mishap = plans.get(project)?.shift();
    const pipeline = {
      id: pipelines.length + 1,
      project,
      ref,
      variables: Object.fromEntries(variables.map(({ key, value }) => [key, value])),
      createdAt: new Date(),
    };
    if (!mishap || mishap.endsWith('after creating')) pipelines.push(pipeline);

    if (!mishap) response.status(201).json(view(pipeline));
    else if (mishap === '429')
      response.status(429).set('retry-after', '2').type('text').send('Retry later\n');
    else if (mishap === '429 without headers') response.status(429).type('text').send('Retry later\n');
    else if (mishap === '403') response.status(403).json({ message: '403 Forbidden' });
    else if (mishap === 'too many')
      response.status(400).json({ message: { base: ['Too many pipelines created in the last minute.'] } });
    else if (mishap.startsWith('502')) response.status(502).send('<h1>502</h1>');
  });
  app.get('/api/v4/projects/:project/pipelines', ({ params: { project }, query }, response) => {
    const after = new Date(typeof query.updated_after === 'string' ? query.updated_after : 0);
    const listed = pipelines.filter(
      (each) => each.project === project && each.ref === query.ref && each.createdAt > after,
    );
    const size = Number(query.per_page ?? 20);
    response.json(
      listed
        .toReversed()
        .slice((Number(query.page ?? 1) - 1) * size)
        .slice(0, size)
        .map(view),
    );
  });
  app.get('/api/v4/projects/:project/pipelines/:id/variables', ({ params: { project, id } }, response) => {
    const pipeline = pipelines.find((each) => each.project === project && each.id === Number(id));
    if (!pipeline) return void response.status(404).json({ message: '404 Not found' });
    response.json(
      Object.entries(pipeline.variables).map(([key, value]) => ({ key, value, variable_type: 'env_var' })),
    );
  });

  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    url,
    pipelines,
    requests,
    plan: (project, ...mishaps) => void plans.set(project, mishaps),
    close: async () => {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
