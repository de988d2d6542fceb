import type { TObject } from '../../schemas/types.ts';
import { accessOf, type Route } from './route.ts';

export interface Operation {
  summary: string;
  description?: string;
  tags: string[];
  security: Record<string, string[]>[];
  parameters: {
    name: string;
    in: 'path' | 'query';
    required: boolean;
    description?: string;
    schema: object;
  }[];
  requestBody?: { content: Record<string, { schema?: object }> };
  responses: Record<string, { description: string; content?: Record<string, { schema: object }> }>;
}

export type Paths = Record<string, Record<string, Operation>>;

const PROBLEM = {
  type: 'object',
  description: 'An RFC 9457 problem document. `errors` names the line or JSON pointer of each fault.',
  properties: {
    title: { type: 'string' },
    status: { type: 'integer' },
    detail: { type: 'string' },
    errors: { type: 'array' },
  },
};

function parameters(schema: TObject | undefined, where: 'path' | 'query'): Operation['parameters'] {
  return Object.entries(schema?.properties ?? {}).map(([name, property]) => ({
    name,
    in: where,
    required:
      where === 'path' || (schema?.required?.includes(name) === true && property.default === undefined),
    description: property.description,
    schema: property,
  }));
}

function operationOf(route: Route, service: string): Operation {
  const access = accessOf(route);
  const types = route.bytes ?? route.stream;
  const content = route.body
    ? { 'application/json': { schema: route.body } }
    : types && Object.fromEntries(types.map((type) => [type, {}]));
  const problem = { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } };
  return {
    summary: route.summary,
    description: route.description,
    tags: [service],
    security:
      access === 'public'
        ? []
        : [{ bearer: [access === 'user' ? 'read' : access] }, ...(access === 'read' ? [{}] : [])],
    parameters: [...parameters(route.params, 'path'), ...parameters(route.query, 'query')],
    requestBody: content && { content },
    responses: {
      [route.status ?? '2XX']: {
        description: 'Done.',
        content: route.reply && { 'application/json': { schema: route.reply } },
      },
      default: { description: 'Refused.', content: route.refuse ? undefined : problem },
    },
  };
}

export function pathsOf(routes: readonly Route[], service: string): Paths {
  const paths: Paths = {};
  for (const route of routes) {
    const path = route.path.replace(/[{}]/g, '').replace(/[:*](\w+)/g, '{$1}');
    (paths[path] ??= {})[route.method] = operationOf(route, service);
  }
  return paths;
}

export function openApiDocument(paths: Paths, url: string): object {
  return {
    openapi: '3.1.0',
    info: { title: 'Retort', version: '1' },
    servers: [{ url }],
    paths,
    components: {
      schemas: { Problem: PROBLEM },
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' } },
    },
  };
}
