import type { HostFilter } from '../../../schemas/job.ts';

function joined(filters: HostFilter[], word: string): string {
  return filters
    .map((filter) => (isCompound(filter) ? `(${describe(filter)})` : describe(filter)))
    .join(` ${word} `);
}

function isCompound(filter: HostFilter): boolean {
  return (filter.kind === 'and' || filter.kind === 'or') && filter.of.length > 1;
}

/** A filter in a line of text, with the names that job XML uses. */
export function describe(filter: HostFilter): string {
  switch (filter.kind) {
    case 'and':
    case 'or':
      return joined(filter.of, filter.kind);
    case 'not':
      return `not (${joined(filter.of, 'and')})`;
    case 'disk':
      return filter.of.length === 0 ? 'has a disk' : `a disk with ${joined(filter.of, 'and')}`;
    case 'compare':
      return `${filter.field} ${filter.op} ${JSON.stringify(filter.value)}`;
    case 'keyValue':
      if (filter.value === undefined) return `${filter.op === '!=' ? 'lacks' : 'has'} the key ${filter.key}`;
      return `key ${filter.key} ${filter.op} ${JSON.stringify(filter.value)}`;
    case 'device': {
      const op = filter.op === 'like' ? 'like' : '=';
      const parts = Object.entries(filter.attributes).map(
        ([name, value]) => `${name} ${op} ${JSON.stringify(value)}`,
      );
      return `${filter.op === '!=' ? 'no' : 'a'} device with ${parts.join(' and ')}`;
    }
    case 'compatibleWithDistro':
      return `can run ${[filter.osmajor, filter.osminor].filter(Boolean).join('.')} on ${filter.arch}`;
  }
}
