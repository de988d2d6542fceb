rules:
  archive:
    bcc: results@lists.example.org

  stable-failures:
    when: { tree: 'stable-*', verdict: fail }
    to: stable@lists.example.org
    cc: [maintainers, submitter]

  # Results of a new CI system are read by a person before a list gets them.
  newcomer:
    when: { origin: newlab, verdict: fail }
    reviewers: ci-team@example.org

maintainers:
  ltp: ltp@lists.example.org
  kselftest.net: [netdev@lists.example.org]
