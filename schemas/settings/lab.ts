import type { TInteger, TOptional, TString } from '@sinclair/typebox';
import { Type, Word } from '../types.ts';

const Text = (description: string): TOptional<TString> => Type.Optional(Type.String({ description }));
const Whole = (description: string, value: number, minimum = 0): TInteger =>
  Type.Integer({ description, minimum, default: value });

export const labSettings = {
  labName: Type.String({
    description: 'The name of this lab, in URLs and in the inventory.',
    pattern: '^[A-Za-z0-9]([A-Za-z0-9.-]{0,38}[A-Za-z0-9])?$',
    default: 'main',
  }),
  labSystemUrl: Type.Optional(
    Type.String({
      description: 'Where `netboot` and `ssh` systems reach the lab controller, if not at `labUrl`.',
      pattern: '^https?://[^/]',
    }),
  ),
  localSystems: Whole(
    'How many `local` systems, sandboxes on this host, the lab offers. `retort up` offers 4.',
    0,
  ),
  sandboxPaths: Type.Array(Type.String({ pattern: '^/' }), {
    description: 'Further folders of this host that tasks on `local` systems may read.',
    default: [],
  }),
  unsandboxed: Type.Boolean({
    description:
      'Where no sandbox can be made, run `local` and `qemu` systems without. Tasks can then read all that Retort can.',
    default: false,
  }),
  qemuSystems: Whole('How many `qemu` systems, virtual machines on this host, the lab offers.', 0),
  qemuKernel: Text(
    'The kernel that QEMU boots for a recipe that names neither a kernel nor a distro: a path or URL.',
  ),
  qemuInitrd: Text("That kernel's initrd, for its virtio modules: a path or URL."),
  qemuAccelerator: Word(['auto', 'kvm', 'tcg'], {
    description: '`auto` takes KVM if it works, and else emulates.',
    default: 'auto',
  }),
  bootSeconds: Whole(
    'How long a `netboot` or `ssh` system may take from being switched on to its first call.',
    1800,
    1,
  ),
  guestBootSeconds: Whole('The same for a `qemu` or `local` system.', 300, 1),
  crashRecoverySeconds: Whole(
    'How long a real machine gets after a panic, to save a dump and reboot, before its power is cycled.',
    600,
  ),
  netbootDir: Text('The root of the netboot files. The default is `lab/<labName>/netboot` in `dataDir`.'),
  tftpPort: Type.Optional(
    Type.Integer({
      description: 'Serve `netbootDir` by TFTP on this port, usually 69.',
      minimum: 1,
      maximum: 65535,
    }),
  ),
  powerScriptsDir: Type.String({
    description: 'The folder of Beaker-style power scripts.',
    default: '/etc/retort/power-scripts',
  }),
  powerTries: Whole('How often a power command is tried.', 5, 1),
  ksMeta: Text("The lab's kickstart variables, beneath those of distro, system and recipe."),
  kernelOptions: Text("The lab's options for installers' kernels, likewise."),
  kernelOptionsPost: Text("The lab's options for installed kernels, likewise."),
};
