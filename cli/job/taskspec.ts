import { InputError } from '../../libs/errors/index.ts';
import { parseTaskspec } from '../../libs/job/parts.ts';

const RESOURCES = { J: 'jobs', RS: 'recipesets', R: 'recipes', T: 'tasks', TR: 'results' } as const;
export type Kind = keyof typeof RESOURCES;

/** The API path of `J:1` and its kin, if the command takes that kind. */
export function pathOf(text: string, ...kinds: Kind[]): string {
  const spec = parseTaskspec(text);
  if (!spec || !kinds.includes(spec.kind)) {
    throw new InputError(`expected ${kinds.map((kind) => `${kind}:n`).join(' or ')}, but got "${text}"`);
  }
  return `/api/v1/${RESOURCES[spec.kind]}/${spec.id}`;
}
