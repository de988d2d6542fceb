export interface ServiceEntry {
  /** The stem of its `…Url` and `…Port` settings. */
  setting: string;
  port: number;
  /** The first path segments under `/api/v1` that it answers. */
  resources: readonly string[];
  /** The first path segments outside `/api/v1` that it answers: other systems' protocols. */
  roots: readonly string[];
}

export const SERVICES = {
  web: { setting: 'web', port: 7480, resources: ['users', 'groups', 'tokens', 'operations'], roots: [] },
  intake: {
    setting: 'intake',
    port: 7481,
    resources: ['jobs', 'recipesets', 'recipes', 'tasks', 'results', 'distros', 'library'],
    roots: [],
  },
  scheduler: {
    setting: 'scheduler',
    port: 7482,
    resources: ['systems', 'pools', 'labs', 'queue'],
    roots: [],
  },
  'lab-controller': { setting: 'lab', port: 8000, resources: ['lab'], roots: ['logs'] },
  datawarehouse: {
    setting: 'datawarehouse',
    port: 7483,
    resources: [
      'kcidb',
      'checkouts',
      'builds',
      'tests',
      'issues',
      'incidents',
      'trees',
      'revisions',
      'hardware',
    ],
    roots: ['submit', 'status', 'authtest'],
  },
  matcher: { setting: 'matcher', port: 7484, resources: ['triage'], roots: [] },
  trigger: { setting: 'trigger', port: 7485, resources: ['firings', 'rules', 'hooks'], roots: [] },
  reporter: { setting: 'reporter', port: 7486, resources: ['reports', 'mails', 'subscriptions'], roots: [] },
  builder: { setting: 'builder', port: 7487, resources: ['pipelines', 'bisections', 'watches'], roots: [] },
  storage: { setting: 'storage', port: 7488, resources: ['files'], roots: ['upload', 'files'] },
} as const satisfies Record<string, ServiceEntry>;

export type ServiceName = keyof typeof SERVICES;
export const SERVICE_NAMES = Object.keys(SERVICES) as ServiceName[];
