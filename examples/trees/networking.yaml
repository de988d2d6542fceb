# A maintainer's tree: a build matrix, watched branches, and tests chosen by what a patch touches.
repo: https://git.example.org/net-next.git
ref: main
watch: [main]
notify: [netdev-ci@example.org]

builds:
  x86_64:
    arch: x86_64
    config: defconfig
    fragments: [kvm_guest.config, CONFIG_VETH=y, CONFIG_TUN=y]
  aarch64-clang:
    arch: aarch64
    compiler: clang
  s390x-all:
    arch: s390x
    config: allmodconfig
    makeOptions: [W=1]
    buildOnly: true

recipe:
  distroRequires: { family: Fedora42 }

tests:
  loopback:
    task: { run: ping -c 3 127.0.0.1, maxTime: 2m }
  selftests:
    task: { fetch: 'https://git.example.org/tests.git#net/selftests', results: tap, maxTime: 1h }
    sources: ['net/.*', 'drivers/net/.*', 'include/(net|uapi/linux)/.*']
  throughput:
    task: { fetch: 'https://git.example.org/tests.git#net/throughput', maxTime: 4h }
    recipe:
      hostRequires: { memory: '>= 16384', pool: fast-network }
    sources: ['net/(core|ipv4|ipv6)/.*']
    builds: [x86_64]
    highCost: true
