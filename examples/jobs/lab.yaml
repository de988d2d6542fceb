# A job for a real lab: a new kernel on two architectures. It needs Fedora trees in the library.
whiteboard: xfstests on 6.10
cc: [fs-ci@example.org]
retentionTag: 60days

recipes:
  - &x86
    whiteboard: x86_64
    distroRequires: { family: Fedora40, arch: x86_64, tag: RELEASED }
    hostRequires:
      memory: '>= 8 GiB'
      hypervisor: '' # bare metal
      cpu: { cores: '>= 4', flag: [avx2, aes] }
      disk: { size: '>= 200 GB' }
      not: { pool: unreliable }
    kernel:
      package: https://builds.example.org/6.10/kernel-6.10.0.x86_64.rpm
    partitions:
      - { name: mnt/scratch, size: 50, fs: xfs }
    params: { KERNEL_VERSION: 6.10 }
    tasks:
      - /distribution/check-install
      - name: /filesystems/xfstests
        fetch: https://git.example.org/kernel-tests/archive/main.tar.gz#filesystems/xfstests
        maxTime: 3h
        params: { GROUPS: quick }
    reservesys: { when: onfail, duration: 8h }

  - <<: *x86
    whiteboard: aarch64
    distroRequires: { family: Fedora40, arch: aarch64, tag: RELEASED }
    hostRequires: { memory: '>= 8 GiB' }
    kernel:
      package: https://builds.example.org/6.10/kernel-6.10.0.aarch64.rpm
