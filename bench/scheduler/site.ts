// A made-up site for the scheduler's benchmark: varied systems, and the orders that its users would send.
import type { HostField, HostFilter, Operator, Order, OrderedRecipe } from '../../schemas/job.ts';
import type { Inventory, SystemSpec } from '../../schemas/system.ts';
import { orderOf, treeOf } from '../../test/support/orders.ts';
import { seeded } from '../../test/support/seeded.ts';

const OWNERS = 200;
const POOLS = 40;
const ARCHES = ['x86_64', 'x86_64', 'x86_64', 'x86_64', 'aarch64', 'aarch64', 'ppc64le', 's390x'];
const RELEASES = ['Fedora41', 'Fedora42', 'CentOSStream9', 'CentOSStream10', 'RedHatEnterpriseLinux9'];
const numbered = (stem: string, count: number): string[] =>
  Array.from({ length: count }, (_, index) => `${stem}${index}`);
const [FLAGS, DRIVERS, VENDORS] = [numbered('flag', 150), numbered('driver', 200), numbered('Vendor', 12)];

const compare = (field: HostField, op: Operator, value: string | number): HostFilter => ({
  kind: 'compare',
  field,
  op,
  value,
});

export class Site {
  readonly labs = numbered('lab', 8);
  readonly inventory: Required<Pick<Inventory, 'pools' | 'systems'>>;
  readonly #dice = seeded(7);

  constructor(size: number) {
    const pools = numbered('pool', POOLS).map((name, index) => ({
      name,
      policy: [
        { permissions: ['view' as const], everybody: true },
        {
          permissions: ['reserve' as const],
          ...(index % 5 === 0 ? { groups: ['team0', 'team1', 'team2'] } : { everybody: true }),
        },
      ],
    }));
    this.inventory = {
      pools,
      systems: numbered('host', size).map((name) => this.#system(`${name}.example.org`)),
    };
  }

  #system(fqdn: string): SystemSpec {
    const { pick, between, chance } = this.#dice;
    const [pool, cores] = [`pool${between(0, POOLS - 1)}`, 2 ** between(0, 7)];
    const hex = (): string => between(0x1000, 0xffff).toString(16);
    return {
      fqdn,
      lab: pick(this.labs),
      arch: [pick(ARCHES)],
      owner: `user${between(0, OWNERS - 1)}`,
      condition: chance(0.97) ? 'Automated' : 'Broken',
      pools: [pool],
      policyPool: pool,
      power: { type: 'ipmi', address: `bmc-${fqdn}`, user: 'retort' },
      exclusions: chance(0.1) ? [{ osMajor: pick(RELEASES) }] : [],
      keyValues: {
        HVM: between(0, 1),
        NR_ETH: between(1, 8),
        MODULE: Array.from({ length: 10 }, () => pick(DRIVERS)),
      },
      hardware: {
        vendor: pick(VENDORS),
        model: `Model ${between(1, 300)}`,
        memory: 1024 * between(2, 1024),
        numaNodes: between(1, 4),
        cpu: {
          processors: cores * between(1, 2),
          cores,
          model: between(1, 150),
          flags: FLAGS.filter(() => chance(0.5)),
        },
        disks: Array.from({ length: between(1, 6) }, () => ({
          size: between(100, 8000) * 1e9,
          sectorSize: pick([512, 4096]),
        })),
        devices: Array.from({ length: between(10, 30) }, () => ({
          bus: 'pci',
          driver: pick(DRIVERS),
          vendorId: hex(),
          deviceId: hex(),
        })),
      },
    };
  }

  /** Each filter fits `like`, so that most recipes can run. */
  #filters(like: SystemSpec, isAlone: boolean): HostFilter[] {
    const { pick, between, chance } = this.#dice;
    const { memory = 0, cpu = {}, devices = [], disks = [], vendor = '' } = like.hardware ?? {};
    const other = (): string => pick(this.inventory.systems).fqdn;
    if (isAlone && chance(0.05)) return [compare('system.name', '=', like.fqdn)];
    const makers: (() => HostFilter)[] = [
      () => compare('system.memory', '>=', 1024 * between(1, memory / 1024)),
      () => compare('cpu.processors', '>=', between(1, cpu.processors ?? 1)),
      () => compare('cpu.flag', '=', pick(cpu.flags ?? [])),
      () => compare('pool', '=', like.policyPool ?? ''),
      () => ({ kind: 'device', op: '=', attributes: { driver: pick(devices).driver } }),
      () => ({
        kind: 'disk',
        of: [compare('disk.size', '>=', 1e11 * Math.floor((pick(disks).size ?? 0) / 1e11))],
      }),
      () => ({ kind: 'keyValue', key: 'NR_ETH', op: '>=', value: String(like.keyValues?.NR_ETH) }),
      () => ({
        kind: 'or',
        of: [compare('system.vendor', 'like', `${vendor}%`), compare('system.name', '=', other())],
      }),
      () => ({
        kind: 'not',
        of: [{ kind: 'or', of: [other(), other()].map((name) => compare('system.name', '=', name)) }],
      }),
    ];
    return Array.from({ length: between(0, isAlone ? 3 : 1) }, () => pick(makers)());
  }

  /** One owner sends a third of all sets. One set in ten is multi-host. */
  order(id: number): Order {
    const { pick, between, chance } = this.#dice;
    const like = pick(this.inventory.systems);
    const hosts = chance(0.9) ? 1 : pick([2, 2, 2, 3, 4, 8]);
    const osMajor = pick(RELEASES);
    const tree = treeOf({ name: osMajor, osMajor, arch: like.arch?.[0] });
    const recipe = (): Partial<OrderedRecipe> => ({
      anyDistro: false,
      tree,
      hostRequires: { kind: 'and', of: this.#filters(like, hosts === 1) },
    });
    const owner = chance(0.33) ? 0 : between(1, OWNERS - 1);
    return orderOf(id, Array.from({ length: hosts }, recipe), {
      by: `user${owner}`,
      groups: [`team${owner % 10}`],
      priority: chance(0.85) ? 'Normal' : pick(['Low', 'Medium', 'High']),
    });
  }
}
