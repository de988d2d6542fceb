whiteboard: Every field, café
user: ann
group: mm
retentionTag: audit
product: linux-6
cc: [list@example.org]
report: false
kcidb: { checkoutId: 'retort:c' }
extraXml: ['<x:note xmlns:x="urn:example">kept</x:note>']
recipeSets:
  - priority: High
    recipes:
      - whiteboard: host
        role: SERVERS
        force: one.example.org
        autopickRandom: true
        ignorePanic: true
        ksMeta: harness='a b'
        kernelOptions: quiet
        kernelOptionsPost: selinux=0
        kickstart: |
          text
        ksAppends: ["%post\ntrue\n%end\n"]
        packages: [gcc]
        repos: [{ name: extra, url: 'https://example.org/repo' }]
        partitions: [{ name: var, size: 5, type: lvm, fs: xfs }]
        distro:
          tree: https://example.org/os/
          kernel: vmlinuz
          initrd: initrd.img
          image: grubx64.efi
          arch: x86_64
          osMajor: Fedora40
          osMinor: 0
          name: Fedora-40
          variant: Server
        kernel: { url: 'https://example.org/k', initrd: i, disk: d, package: p, cmdline: nokaslr }
        kcidb: { buildId: 'retort:b' }
        reservesys: { duration: 2h, when: onwarn }
        tasks:
          - name: script
            role: LEADER
            run: |
              echo '<&>'
            maxTime: 10m
            results: junit
            expectCrash: true
            path: mm.script
            kcidb: { testId: 'retort:t' }
            params: [{ name: A, value: 1 }, { name: A, value: 2 }]
          - fetch: { url: 'git://example.org/tests#main', subdir: mm }
        guests:
          - guestName: one
            guestArgs: --ram 2048
            distroRequires: { or: [{ family: Fedora40 }, { tag: STABLE }], labcontroller: main }
            hostRequires: { system_type: Virtual }
            tasks: [/distribution/check-install]
