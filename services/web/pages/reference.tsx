// The OpenAPI and AsyncAPI documents, for reading.
import type { FunctionComponent as View } from 'preact';
import type { Operation, Paths } from '../../../libs/http/openapi.ts';
import { Facts, Fold, Heading, Table, Tabs } from './parts/blocks.tsx';
import { withQuery } from './parts/links.ts';
import type { Screen, Visit } from './visit.ts';

const MAX_DEPTH = 3;

interface Schema {
  type?: string | string[];
  description?: string;
  enum?: unknown[];
  const?: unknown;
  default?: unknown;
  anyOf?: Schema[];
  items?: Schema;
  properties?: Record<string, Schema>;
  required?: string[];
}

interface Row {
  name: string;
  schema: Schema;
  required: boolean;
}

function typeOf(schema: Schema): string {
  const values = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  if (values) return values.map(String).join(' | ');
  if (schema.anyOf) return schema.anyOf.map(typeOf).join(' or ');
  return schema.items ? `list of ${typeOf(schema.items)}` : [schema.type ?? 'any'].flat().join(' or ');
}

function rowsOf({ properties = {}, required = [] }: Schema, stem = '', depth = 1): Row[] {
  return Object.entries(properties).flatMap(([name, schema]) => [
    { name: stem + name, schema, required: required.includes(name) && schema.default === undefined },
    ...(depth < MAX_DEPTH
      ? rowsOf(schema.items ?? schema, `${stem}${name}${schema.items ? '[]' : ''}.`, depth + 1)
      : []),
  ]);
}

/** Descriptions mark code with backticks. */
const Prose: View<{ text: string | undefined }> = ({ text = '' }) =>
  text.split('`').map((part, index) => (index % 2 === 1 ? <code>{part}</code> : part));

const Fields: View<{ title: string; rows: Row[] }> = ({ title, rows }) => (
  <Table
    rows={rows}
    columns={{
      [title]: ({ name }) => <code>{name}</code>,
      Type: ({ schema, required }) => `${typeOf(schema)}${required ? '' : ', optional'}`,
      Meaning: ({ schema }) =>
        (schema.description ?? schema.default !== undefined) && (
          <>
            <Prose text={schema.description} />
            {schema.default !== undefined && ` Default: ${JSON.stringify(schema.default)}.`}
          </>
        ),
    }}
  />
);

const Route: View<{ method: string; path: string; of: Operation }> = ({
  method,
  path,
  of: { summary, description, security, parameters, requestBody, responses },
}) => {
  const [body, reply] = [requestBody, Object.values(responses)[0]].map(
    (part): Schema => part?.content?.['application/json']?.schema ?? {},
  );
  return (
    <li>
      <Fold
        title={
          <>
            <code>
              <b>{method.toUpperCase()}</b> {path}
            </code>{' '}
            <span class="quiet">
              <Prose text={summary} />
            </span>
          </>
        }
      >
        <div class="stack">
          {description && (
            <p>
              <Prose text={description} />
            </p>
          )}
          <Facts
            of={{
              Scope: security[0]?.bearer?.[0] ?? 'none',
              Takes: Object.keys(requestBody?.content ?? {}).join(', '),
              Answers: Object.keys(responses)[0],
            }}
          />
          <Fields title="Parameter" rows={parameters} />
          <Fields title="Body" rows={rowsOf(body ?? {})} />
          <Fields title="Answer" rows={rowsOf(reply ?? {})} />
        </div>
      </Fold>
    </li>
  );
};

const tabsFor = (path: string, services: string[]): Record<string, string> =>
  Object.fromEntries(services.map((service) => [service, withQuery(path, { service })]));

export async function apiPage({ api, query, url }: Visit): Promise<Screen> {
  const { paths } = await api.get<{ paths: Paths }>('/api/v1/openapi.json');
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, of]) => ({ method, path, of })),
  );
  const services = [...new Set(routes.flatMap(({ of }) => of.tags))];
  const current = services.find((each) => each === (query.service ?? 'intake')) ?? services[0] ?? '';
  const body = (
    <>
      <Heading title="API reference">
        <a class="button" href="/api/v1/openapi.json">
          OpenAPI document
        </a>
      </Heading>
      <p>
        Send <code>Authorization: Bearer TOKEN</code>, with a token from <a href="/account">your account</a>.
        A refusal is an RFC 9457 problem document.
      </p>
      <Tabs tabs={tabsFor(url.pathname, services)} current={current} />
      <ul class="rows">
        {routes
          .filter(({ of }) => of.tags.includes(current))
          .map((route) => (
            <Route {...route} />
          ))}
      </ul>
    </>
  );
  return { title: 'API reference', body };
}

interface Channel {
  description: string;
  bindings: { amqp: { exchange: { name: string } } };
  messages: { event: { payload: Schema } };
}

export async function eventsPage({ api, query, url }: Visit): Promise<Screen> {
  const channels = Object.entries(
    (await api.get<{ channels: Record<string, Channel> }>('/api/v1/asyncapi.json')).channels,
  );
  const services = [...new Set(channels.map(([key]) => key.slice(0, key.indexOf('.'))))];
  const current = services.find((each) => each === (query.service ?? 'intake')) ?? services[0] ?? '';
  const body = (
    <>
      <Heading title="Event reference">
        <a class="button" href="/api/v1/asyncapi.json">
          AsyncAPI document
        </a>
      </Heading>
      <p>
        Bind a queue to the topic exchange <code>{channels[0]?.[1].bindings.amqp.exchange.name}</code>. Each
        message has <code>timestamp</code>, <code>object_type</code>, <code>status</code>, <code>id</code> and{' '}
        <code>object</code>.
      </p>
      <Tabs tabs={tabsFor(url.pathname, services)} current={current} />
      <ul class="rows">
        {channels
          .filter(([key]) => key.startsWith(`${current}.`))
          .map(([key, { description, messages }]) => (
            <li>
              <Fold
                title={
                  <>
                    <code>
                      <b>{key}</b>
                    </code>{' '}
                    <span class="quiet">
                      <Prose text={description} />
                    </span>
                  </>
                }
              >
                <Fields
                  title="Field of the object"
                  rows={rowsOf(messages.event.payload.properties?.object ?? {})}
                />
              </Fold>
            </li>
          ))}
      </ul>
    </>
  );
  return { title: 'Event reference', body };
}
