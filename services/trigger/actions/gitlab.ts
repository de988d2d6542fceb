// GitLab's create-pipeline route takes no idempotency key. So after an unclear answer, the next attempt first looks
// for a recent pipeline with this ref and these variables that no other firing has made.
import { isDeepStrictEqual } from 'node:util';
import { InputError, messageOf } from '../../../libs/errors/index.ts';
import { readYaml } from '../../../libs/text/yaml.ts';
import { Type } from '../../../schemas/types.ts';
import { madeInGitlab } from '../lineage.ts';
import { type Answer, ask, type Outcome, refusal } from './outcome.ts';

const CLOCK_SKEW_MS = 60_000;
/** GitLab may still be at work on a request that it did not answer. */
const SETTLE_MS = 5000;
const PAGE_SIZE = 100;
const MAX_PAGES = 10;

interface PipelineOrder {
  projectUrl: string;
  ref: string;
  variables: Record<string, string>;
  /** When the first request left whose fate is unknown. */
  unclearSince?: Date;
}

export interface GitlabAccess {
  /** The variable that holds the token, by the URL that it is for. */
  tokenNames: Map<string, string>;
  env: NodeJS.ProcessEnv;
  timeoutMs: number;
  /** Whether a firing has made this. */
  isTaken: (made: string) => Promise<boolean>;
}

interface Pipeline {
  id: number;
  web_url?: string;
  created_at?: string;
}

/** `GITLAB_TOKENS` is JSON such as `{"gitlab.com": "GITLAB_TOKEN"}`. A key may have a scheme, and a group's path. */
export function readTokenNames(text = ''): Map<string, string> {
  try {
    const document = readYaml(text);
    const names =
      document.value === undefined ? {} : document.check(Type.Record(Type.String(), Type.String()));
    return new Map(
      Object.entries(names).map(([url, name]) => [url.replace(/^https?:\/\/|\/+$/g, '').toLowerCase(), name]),
    );
  } catch (error) {
    throw new InputError(
      `GITLAB_TOKENS must map each GitLab host to the name of a variable: ${messageOf(error)}`,
    );
  }
}

function tokenFor({ host, pathname }: URL, { tokenNames, env }: GitlabAccess): string {
  const project = `${host}${pathname}/`.toLowerCase();
  const [best] = [...tokenNames]
    .filter(([url]) => project.startsWith(`${url}/`))
    .sort(([a], [b]) => b.length - a.length);
  if (!best) throw new InputError(`GITLAB_TOKENS names no token for ${host}`);
  const token = env[best[1]]?.trim();
  // The name is not shown, as people put the token itself there by mistake.
  if (!token || /[^!-~]/.test(token))
    throw new InputError(`the variable that GITLAB_TOKENS names for ${host} holds no token`);
  return token;
}

function parsed(answer: Answer): unknown {
  try {
    return answer.status >= 200 && answer.status < 300 ? JSON.parse(answer.text) : undefined;
  } catch {
    return undefined;
  }
}

type Call = (path: string, json?: object) => Promise<Answer>;

/** The pipeline, nothing if there surely is none, or the answer that kept us from knowing. */
async function findPipeline(
  call: Call,
  order: PipelineOrder,
  since: Date,
  access: GitlabAccess,
): Promise<Pipeline | Answer | undefined> {
  const earliest = new Date(since.getTime() - CLOCK_SKEW_MS);
  const ref = order.ref.replace(/^refs\/(heads|tags)\//, '');
  for (let page = 1; page <= MAX_PAGES; page++) {
    const query = {
      ref,
      source: 'api',
      updated_after: earliest.toISOString(),
      per_page: String(PAGE_SIZE),
      page: String(page),
    };
    const listing = await call(`pipelines?${new URLSearchParams(query).toString()}`);
    const pipelines = parsed(listing);
    if (!Array.isArray(pipelines)) return listing;
    for (const pipeline of pipelines as Pipeline[]) {
      if (new Date(pipeline.created_at ?? since) < earliest) continue;
      if (await access.isTaken(madeInGitlab(order.projectUrl, pipeline.id))) continue;
      const answer = await call(`pipelines/${pipeline.id}/variables`);
      // Somebody else's, or deleted meanwhile.
      if (answer.status === 403 || answer.status === 404) continue;
      const variables = parsed(answer);
      if (!Array.isArray(variables)) return answer;
      const pairs = (variables as { key: string; value: string }[]).map(({ key, value }) => [key, value]);
      if (isDeepStrictEqual(Object.fromEntries(pairs), order.variables)) return pipeline;
    }
    if (pipelines.length < PAGE_SIZE) break;
  }
  return undefined;
}

export async function createPipeline(order: PipelineOrder, access: GitlabAccess): Promise<Outcome> {
  const project = new URL(order.projectUrl);
  const headers = { 'private-token': tokenFor(project, access), 'content-type': 'application/json' };
  const api = `${project.origin}/api/v4/projects/${encodeURIComponent(project.pathname.slice(1))}`;
  const call: Call = (path, json) =>
    ask(
      `${api}/${path}`,
      { headers, ...(json && { method: 'POST', body: JSON.stringify(json) }) },
      access.timeoutMs,
    );
  const done = ({ id, web_url: url }: Pipeline, verb: string): Outcome => ({
    is: 'done',
    words: `${verb} pipeline ${id}`,
    url: /^https?:\/\//.test(url ?? '') ? url : undefined,
    made: [madeInGitlab(order.projectUrl, id)],
  });

  const earlier = order.unclearSince && (await findPipeline(call, order, order.unclearSince, access));
  if (earlier && 'id' in earlier) return done(earlier, 'after an unclear answer, found');
  if (earlier) {
    const outcome = refusal(earlier);
    return { ...outcome, words: `cannot tell whether the pipeline exists: ${outcome.words}` };
  }

  const variables = Object.entries(order.variables).map(([key, value]) => ({ key, value }));
  const answer = await call('pipeline', { ref: order.ref, variables });
  const pipeline = parsed(answer) as Partial<Pipeline> | null | undefined;
  if (typeof pipeline?.id === 'number') return done({ ...pipeline, id: pipeline.id }, 'created');
  const { is, words, ...timing } = { waitMs: undefined, ...refusal(answer) };
  // The limit on creating pipelines comes as a validation error.
  if (answer.status === 400 && answer.text.includes('Too many pipelines')) return { is: 'limited', words };
  if (is !== 'unclear' && answer.status >= 300) return { is, words, ...timing };
  return {
    is: 'unclear',
    words,
    waitMs: Math.max(timing.waitMs ?? 0, Math.min(SETTLE_MS, access.timeoutMs)),
  };
}
