# retort system apply examples/inventory.yaml
#
# The lab "example" has no controller, so nothing is ever sent to these machines. Put your own lab's name in its place.

pools:
  - name: kernel-ci
    description: Shared machines for kernel tests
    policy:
      - { permissions: [view, reserve], everybody: true }
      - { permissions: [loan_self, control_system], groups: [kernel] }

# Anything may stand here. It is a place for anchors.
templates:
  server: &server
    lab: example
    pools: [kernel-ci]
    policyPool: kernel-ci
    location: Hall 2, rack 14
    console: { type: ipmi }

systems:
  - <<: *server
    fqdn: x86-01.lab.example.org
    arch: [x86_64, i386]
    power: { type: ipmi, address: x86-01-bmc.lab.example.org, user: retort }
    hardware:
      vendor: Example
      model: R2-640
      serial: 0042
      memory: 262144
      numaNodes: 2
      cpu:
        vendor: GenuineIntel
        modelName: Xeon Gold 6338
        processors: 128
        cores: 64
        sockets: 2
        flags: [vmx, avx512f]
      disks:
        - { model: NVMe 1.9T, size: 1920383410176, sectorSize: 512, physSectorSize: 4096 }
      devices:
        - { type: NETWORK, bus: pci, driver: ice, vendorId: 8086, deviceId: 159b }
    keyValues:
      HVM: 1
      NETWORK: [ice, igb]
    installOptions:
      - { arch: x86_64, kernelOptions: 'console=ttyS1,115200', kernelOptionsPost: 'console=ttyS1,115200' }

  - <<: *server
    fqdn: arm-01.lab.example.org
    arch: aarch64
    power: { type: redfish, address: 'https://arm-01-bmc.lab.example.org', user: retort }
    console: { type: tcp, host: consoles.lab.example.org, port: 7001 }
    hardware:
      memory: 131072
      cpu: { processors: 80, cores: 80, sockets: 1 }
    exclusions:
      - { osMajor: RedHatEnterpriseLinux8 }
      - { osMajor: RedHatEnterpriseLinux9, osMinor: 0 }

  # Already installed. Only the storage group sees it, and reserves it by hand.
  - fqdn: bench.lab.example.org
    kind: ssh
    lab: example
    arch: x86_64
    condition: Manual
    ssh: { user: root, identityFile: /etc/retort/id_ed25519 }
    policy:
      - { permissions: [view, reserve], groups: [storage] }
