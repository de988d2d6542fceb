import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { corpusFile, corpusManifest, describeCorpus } from '../../test/support/corpus.ts';
import { pypiTools } from '../../test/support/pypi.ts';
import { InputError } from '../errors/index.ts';
import { readJob, withGuests } from '../job/index.ts';
import { planInstall } from './index.ts';
import { word } from './install.ts';
import { combine, commandLine, splitWords } from './options.ts';

const folder = mkdtempSync(join(tmpdir(), 'retort-kickstart-'));
afterAll(() => rmSync(folder, { recursive: true }));

const TREE = {
  name: 'Fedora-42',
  osMajor: 'Fedora42',
  osMinor: '0',
  arch: 'x86_64',
  variant: '',
  tags: [],
  labs: [{ lab: '*', url: 'http://example.org/f/os' }],
  kernel: 'images/vmlinuz',
  initrd: 'images/initrd.img',
  repos: [
    { id: 'Everything', type: 'variant', path: '.' },
    { id: 'debug', type: 'debug', path: '../debug' },
  ],
};

const plan = (recipe = {}, { tree, ...rest } = {}) =>
  planInstall({
    recipe: { id: 7, ksAppends: [], packages: [], repos: [], partitions: [], tasks: [], ...recipe },
    tree: { ...TREE, ...tree },
    system: { fqdn: 'a.example.org' },
    lab: 'east',
    sshKeys: ["ssh-ed25519 AAAA it's me"],
    urls: {
      lab: 'http://lab.example.org/k',
      kickstart: 'http://lab.example.org/k/ks',
      harness: 'http://lab.example.org/h.mjs',
    },
    ...rest,
  });
const linesOf = (...args) => plan(...args).kickstart.split('\n');

describe('install options', () => {
  test('a later layer replaces a whole list, and ! removes a name', () => {
    const layers = [
      'console=a console=b quiet x=1',
      '!x=2 console=c console=d',
      `!quiet "b=two words" =lost`,
    ];
    const options = combine(
      layers.map((kernelOptions) => ({ kernelOptions })),
      'kernelOptions',
    );
    expect(commandLine(options)).toBe('b=two words console=c console=d');
  });

  test('site, family, tree, system and recipe are layered in this order', () => {
    const { kernelOptions } = plan(
      { kernelOptions: 'f=recipe' },
      {
        siteOptions: [
          { osMajor: 'Fedora42', kernelOptions: 'b=family c=family' },
          { kernelOptions: 'a=site b=site' },
          { osMajor: 'Fedora41', kernelOptions: 'a=other' },
        ],
        tree: { kernelOptions: 'c=tree d=tree' },
        system: {
          fqdn: 'a',
          installOptions: [
            { arch: 'x86_64', osMajor: 'Fedora42', osMinor: '0', kernelOptions: 'e=version f=version' },
            { arch: 'x86_64', kernelOptions: 'd=arch e=arch' },
          ],
        },
      },
    );
    expect(kernelOptions).toBe(
      'a=site b=family c=tree d=arch e=version f=recipe inst.ks=http://lab.example.org/k/ks',
    );
  });

  test('the lab takes its own options out, and old releases get the old keyword', () => {
    const recipe = {
      kernelOptions: 'initrd=http://example.org/x netbootloader=p.0',
      ksMeta: 'install_timeout=20m',
    };
    expect(plan(recipe, { tree: { osMajor: 'RedHatEnterpriseLinux8' } })).toMatchObject({
      kernelUrl: 'http://example.org/f/os/images/vmlinuz',
      initrdUrls: ['http://example.org/f/os/images/initrd.img', 'http://example.org/x'],
      netbootloader: 'p.0',
      kernelOptions: 'ks=http://lab.example.org/k/ks ksdevice=bootif',
      installSeconds: 1200,
    });
    expect(plan({ kernelOptions: 'inst.ks=http://example.org/mine' }).kickstart).toBeUndefined();
  });

  test('quoting and splitting undo each other', () => {
    const words = fc.array(fc.string({ unit: fc.constantFrom(...`ab '"\\$#%`) }));
    fc.assert(
      fc.property(words, (each) => void expect(splitWords(each.map(word).join(' '))).toEqual(each)),
      { seed: 1 },
    );
  });
});

describe('kickstarts', () => {
  test("NFS is preferred unless ks_meta names a method, and another lab's tree is never used", () => {
    const labs = [
      ...TREE.labs,
      { lab: 'east', url: 'nfs://nfs.example.org:/f/os/' },
      { lab: 'west', url: 'ftp://example.org/' },
    ];
    expect(linesOf({}, { tree: { labs } })[0]).toBe('nfs --server=nfs.example.org --dir=/f/os/');
    expect(linesOf({ ksMeta: 'method=http' }, { tree: { labs } })[0]).toBe(
      'url --url=http://example.org/f/os/',
    );
    expect(() => plan({}, { tree: { labs: labs.slice(2) } })).toThrow('the lab east does not have');
  });

  test('partitions replace the automatic layout', () => {
    const partitions = [
      { name: 'var/tmp', size: 25, fs: 'xfs' },
      { name: 'srv/a b', size: 1, type: 'lvm' },
    ];
    expect(
      linesOf({ partitions, ksMeta: 'swapsize=512' }).filter((line) =>
        /^(auto|req)?part|^(log)?vol/.test(line),
      ),
    ).toEqual([
      'reqpart',
      'part /boot --recommended',
      'part / --size=1024 --grow',
      'part swap --size=512',
      'part /var/tmp --size=25600 --fstype=xfs',
      'part pv.2 --size=1032',
      'volgroup TestVolume2 pv.2',
      "logvol '/srv/a b' --name=srv_a_b --vgname=TestVolume2 --size=1024",
    ]);
  });

  test('btrfs is refused where the installer would refuse it', () => {
    expect(() => plan({ ksMeta: 'fstype=btrfs' }, { tree: { osMajor: 'CentOSStream9' } })).toThrow(
      'CentOSStream9 cannot',
    );
  });

  test('a disabled repository is written but not used', () => {
    const lines = linesOf({
      ksMeta: 'disable_debug_repos',
      repos: [{ name: 'my repo', url: 'http://example.org/$basearch' }],
    });
    expect(lines.filter((line) => line.startsWith('repo '))).toEqual([
      'repo --name=beaker-Everything --baseurl=http://example.org/f/os',
      "repo --name=my_repo --baseurl='http://example.org/$basearch'",
    ]);
    expect(lines.join('')).toMatch(/baseurl=http:..example.org.f.debug \\ +enabled=0/);
  });

  test("the user's sections stand between the check-ins; their own kickstart silences ks_append", () => {
    const ksAppends = ['%post\necho appended\n%end'];
    expect(plan({ ksAppends }).kickstart).toMatch(
      /k\/install_start\/7[^]*install_done\/7\/a.example.org[^]*appended[^]*postinstall_done\/7/,
    );
    const own = plan({ ksAppends, kickstart: 'cdrom\n%packages\nvim\n%end' }).kickstart;
    expect(own).toMatch(/harness\.mjs[^]*\ncdrom\n[^]*postinstall_done/);
    expect(own).not.toMatch(/appended|^url |autopart/m);
    expect(plan({ kickstart: 'mine', ksMeta: 'no_ks_template' }).kickstart).toBe('mine');
  });

  test.each([
    [{ ksMeta: "timezone='UTC\n%pre'" }, 'ks_meta: .*line break'],
    [{ kernelOptionsPost: "a='b" }, 'kernel_options_post: a quote is not closed'],
    [{ packages: ['%end'] }, 'not the name of a package'],
    [{ repos: [{ name: 'a', url: 'x\n%end' }] }, 'line break'],
    [{ partitions: [{ name: 'a\nb', size: 1 }] }, 'line break'],
    [{ ksMeta: 'static_networks=eth0' }, 'DEVICE,ADDRESS/PREFIX'],
    [{ ksMeta: 'install_timeout=soon' }, 'install_timeout: "soon"'],
  ])('refuses %j', (recipe, reason) => expect(() => plan(recipe)).toThrow(new RegExp(reason)));

  test('the scripts are sound shell, and write keys as they are', () => {
    const { kickstart } = plan({
      ksMeta: "harness='restraint beakerlib' grubport=0x3f8 remote_post=http://example.org/a&b",
    });
    const scripts = [...kickstart.matchAll(/^%(?:pre|post|onerror).*\n([^]*?)^%end/gm)].map(
      ([, script]) => script,
    );
    expect(scripts.map((input) => spawnSync('sh', ['-n'], { input }).status)).toEqual([0, 0, 0, 0]);
    const [, keys] = /^(printf.*\n.*ssh-ed25519.*)\\\n/m.exec(kickstart);
    expect(execFileSync('sh', ['-c', keys], { encoding: 'utf8' })).toBe("ssh-ed25519 AAAA it's me\n");
  });
});

describeCorpus('kickstarts for real jobs', () => {
  const RELEASES = {
    F42: 'Fedora42',
    RHEL8: 'RedHatEnterpriseLinux8',
    RHEL9: 'CentOSStream9',
    RHEL10: 'RedHatEnterpriseLinux10',
  };

  function recipesOf({ file }) {
    try {
      const { job } = readJob(readFileSync(corpusFile('beaker-jobs', file)));
      return job.recipeSets.flatMap((set) => withGuests(set.recipes));
    } catch (error) {
      if (error instanceof InputError) return [];
      throw error;
    }
  }

  test('every one passes ksvalidator, for each current release', async () => {
    const recipes = corpusManifest('beaker-jobs').flatMap(recipesOf);
    expect(recipes.length).toBeGreaterThan(100);
    const rare =
      'password=$6$a$b firewall=22:tcp skipx mode=cmdline dhcp_networks=eth1 static_networks=eth2,2001:db8::1/64 ignoredisk=--only-use=sda rootfstype=ext4';
    recipes.push(
      { ksMeta: rare, kernelOptionsPost: `a="it's"` },
      { ksMeta: 'liveimg=a.img' },
      { ksMeta: 'manual' },
    );
    const ksvalidator = join(await pypiTools('pykickstart'), 'ksvalidator');
    const validate = (version, texts) => {
      const files = texts.map((_, index) => join(folder, `${version}-${index}.ks`));
      for (const [index, file] of files.entries()) writeFileSync(file, texts[index]);
      const { status, stdout, stderr } = spawnSync(ksvalidator, ['-v', version, ...files], {
        encoding: 'utf8',
      });
      return { version, status, complaints: (stdout + stderr).replace(/^Checking .*/gm, '').trim() };
    };
    for (const [version, osMajor] of Object.entries(RELEASES)) {
      const texts = recipes
        .filter((recipe) => version === 'F42' || !JSON.stringify(recipe).includes('btrfs'))
        .map(
          (recipe) =>
            plan({ ...recipe, kickstart: undefined, ksAppends: [] }, { tree: { osMajor } }).kickstart,
        );
      expect(validate(version, [...new Set(texts)].filter(Boolean))).toEqual({
        version,
        status: 0,
        complaints: '',
      });
    }
    expect(validate('F42', ['autopart --type=xfs\n']).status).toBe(1);
  });
});
