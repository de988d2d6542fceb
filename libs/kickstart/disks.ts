import type { Partition } from '../../schemas/job.ts';
import { InputError } from '../errors/index.ts';
import { type Install, isRhelLike, type Lines, word } from './install.ts';
import { valueOf } from './options.ts';

const MIB_PER_GIB = 1024;
/** What a volume group needs beside its one volume. */
const LVM_OVERHEAD_MIB = 8;
const SCHEMES = ['lvm', 'plain', 'partition', 'thinp', 'btrfs'];

const option = (name: string, value: string | undefined): string =>
  value ? ` --${name}=${word(value)}` : '';

function partition(
  { name, size, type, fs }: Partition,
  number: number,
  onDisk: string,
  fstype?: string,
): Lines {
  const mount = word(name === 'swap' ? name : name.replace(/^\/*/, '/'));
  const mebibytes = size * MIB_PER_GIB;
  const format = option('fstype', fs ?? fstype);
  if (type !== 'lvm') return [`part ${mount} --size=${mebibytes}${format}${onDisk}`];
  return [
    `part pv.${number} --size=${mebibytes + LVM_OVERHEAD_MIB}${onDisk}`,
    `volgroup TestVolume${number} pv.${number}`,
    `logvol ${mount} --name=${name.replace(/\W+/g, '_')} --vgname=TestVolume${number} --size=${mebibytes}${format}`,
  ];
}

function layout({ meta, recipe, tree, generation }: Install): Lines {
  const [fstype, rootfstype, swapsize, disk] = ['fstype', 'rootfstype', 'swapsize', 'ondisk'].map((name) =>
    valueOf(meta, name),
  );
  const kind = valueOf(meta, 'autopart_type');
  const asked = [fstype, rootfstype, kind, ...recipe.partitions.map(({ fs }) => fs)];
  if (asked.includes('btrfs') && isRhelLike(tree.osMajor) && generation >= 8) {
    throw new InputError(`${tree.osMajor} cannot be installed on btrfs`);
  }
  if (recipe.partitions.length === 0 && !(fstype ?? rootfstype ?? swapsize ?? disk)) {
    return [
      !meta.has('no_autopart') && `autopart${option(SCHEMES.includes(kind ?? '') ? 'type' : 'fstype', kind)}`,
    ];
  }
  if (swapsize && !/^\d+$/.test(swapsize))
    throw new InputError(`ks_meta: swapsize "${swapsize}" is not a number of MB`);
  const onDisk = option('ondisk', disk);
  const isOwn = (mount: string): boolean =>
    recipe.partitions.some(({ name }) => name.replace(/^\/+/, '') === mount);
  return [
    // Whatever the firmware needs: an EFI, BIOS boot or PReP partition.
    'reqpart',
    !isOwn('boot') && `part /boot --recommended${onDisk}`,
    !isOwn('') && `part / --size=${MIB_PER_GIB} --grow${option('fstype', rootfstype ?? fstype)}${onDisk}`,
    !isOwn('swap') && `part swap ${swapsize ? `--size=${swapsize}` : '--recommended'}${onDisk}`,
    recipe.partitions.map((each, index) => partition(each, index + 1, onDisk, fstype)),
  ];
}

export const diskCommands = (install: Install): Lines => [
  'zerombr',
  'clearpart --all --initlabel',
  layout(install),
];
