# A kernel that builds in minutes and boots in a second, with KUnit's example suite.
repo: linux # a clone beside this file, or a URL
ref: HEAD

builds:
  tiny:
    arch: x86_64
    config: tinyconfig
    fragments: [kunit.config]

recipe:
  hostRequires: { kind: qemu }

tests:
  kunit:
    # KUnit runs at boot, and reports in the kernel's log.
    task: { run: dmesg, results: tap }
    sources: ['(lib|include|kernel|mm)/.*']
