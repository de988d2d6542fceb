import { parseXml, XmlElement } from '@rgrove/parse-xml';

type Variables = Record<string, string>;

export interface Task {
  id: string;
  name: string;
  /** From 0. */
  position: number;
  status: string;
  result: string;
  /** With the folder as its fragment. */
  url?: string;
  verifyTls: boolean;
  rpm?: { name: string; path: string };
  /** Each role's hosts, with spaces between them. */
  roles: Variables;
  params: Variables;
}

export interface Recipe {
  id: string;
  /** The attributes of the element: job_id, system, family and so on. */
  attributes: Variables;
  owner: string;
  roles: Variables;
  tasks: Task[];
}

export const isFinished = (task: Task): boolean => /^(completed|aborted|cancelled)$/i.test(task.status);

function select(parent: XmlElement, [name, ...rest]: string[]): XmlElement[] {
  if (name === undefined) return [parent];
  return parent.children.flatMap((child) =>
    child instanceof XmlElement && child.name === name ? select(child, rest) : [],
  );
}

const paramsOf = (element: XmlElement): Variables =>
  Object.fromEntries(
    select(element, ['params', 'param']).map(({ attributes }) => [
      attributes.name ?? '',
      attributes.value ?? '',
    ]),
  );

const rolesOf = (element: XmlElement): Variables =>
  Object.fromEntries(
    select(element, ['roles', 'role']).map((role) => [
      role.attributes.value ?? '',
      select(role, ['system'])
        .map((system) => system.attributes.value)
        .join(' '),
    ]),
  );

function readTask(element: XmlElement, position: number, inherited: Variables): Task {
  const { id = '', name, status = 'New', result = 'New' } = element.attributes;
  const fetch = select(element, ['fetch'])[0]?.attributes;
  const rpm = select(element, ['rpm'])[0]?.attributes;
  const url =
    fetch?.subdir && fetch.url?.includes('#') === false ? `${fetch.url}#${fetch.subdir}` : fetch?.url;
  return {
    id,
    name: name ?? url ?? `task ${id}`,
    position,
    status,
    result,
    url,
    verifyTls: fetch?.ssl_verify !== 'off',
    rpm: rpm?.name && rpm.path ? { name: rpm.name, path: rpm.path } : undefined,
    roles: rolesOf(element),
    params: { ...inherited, ...paramsOf(element) },
  };
}

/** Reads the lab controller's answer. A guest stands inside a host recipe that has no id. */
export function parseRecipe(xml: string): Recipe {
  const job = parseXml(xml).root;
  const hosts = job ? select(job, ['recipeSet', 'recipe']) : [];
  const guests = hosts.flatMap((host) => select(host, ['guestrecipe']));
  const element = [...hosts, ...guests].find(({ attributes }) => attributes.id);
  if (!element) throw new Error("the lab controller's XML holds no recipe with an id");
  const inherited = paramsOf(element);
  return {
    id: element.attributes.id ?? '',
    attributes: element.attributes,
    owner: job?.attributes.owner ?? '',
    roles: rolesOf(element),
    tasks: select(element, ['task']).map((task, position) => readTask(task, position, inherited)),
  };
}
