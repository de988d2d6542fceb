// `.treeinfo` describes an installation tree: in productmd's sections since 2015, and in [general] before that.
import { InputError } from '../../../libs/errors/index.ts';
import { readIni } from '../../../libs/text/ini.ts';
import type { NewDistroTree } from '../../../schemas/distro.ts';

/** Beaker's names, which jobs and tasks spell out. */
const FAMILIES = new Map([['CentOSLinux', 'CentOS']]);

export function readTreeinfo(text: string): Omit<NewDistroTree, 'labs' | 'tags'> {
  const ini = new Map([...readIni(text)].map(([name, values]) => [name.toLowerCase(), values]));
  const find = (...places: string[]): string | undefined =>
    places
      .map((place) =>
        ini
          .get(place.slice(0, place.lastIndexOf(' ')).toLowerCase())
          ?.get(place.slice(place.lastIndexOf(' ') + 1)),
      )
      .find(Boolean);
  const need = (...places: string[]): string => {
    const value = find(...places);
    if (value === undefined)
      throw new InputError(
        `this is not an installable tree: it has no ${places.map((place) => place.replace(/^(.*) (\S+)$/, '"$2" in [$1]')).join(' or ')}`,
      );
    return value;
  };
  const list = (value = ''): string[] =>
    value
      .split(',')
      .map((word) => word.trim())
      .filter(Boolean);

  const product = need('release name', 'product name', 'general family').replace(/\s+/g, '');
  const version = need('release version', 'product version', 'general version');
  const arch = need('tree arch', 'general arch');
  const [major = version, minor = '0'] = version.split('.');
  const variants = list(find('tree variants', 'general variants', 'general variant'));
  const variant = find('general variant') ?? variants[0] ?? '';
  const images = (key: string): string[] => [
    `images-${arch} ${key}`,
    ...(arch === 'ppc' ? [`images-ppc64 ${key}`] : []),
  ];

  const repos = [...ini].flatMap(([section, values]) => {
    const [, kind, name = ''] = /^(variant|addon)-(.+)/.exec(section) ?? [];
    const path = values.get('repository');
    return kind && path
      ? { id: values.get('uid') ?? values.get('id') ?? name, type: values.get('type') ?? kind, path }
      : [];
  });
  return {
    name: `${find('release short', 'product short') ?? product}-${version}`,
    osMajor: (FAMILIES.get(product) ?? product) + major,
    osMinor: minor,
    arch,
    variant,
    kernel: need(...images('kernel')),
    initrd: need(...images('initrd')),
    repos:
      repos.length > 0
        ? repos
        : [{ id: variant || 'distro', type: 'variant', path: find('general repository') ?? '.' }],
  };
}
