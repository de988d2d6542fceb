# The smallest useful job. It runs on any system, also on the local ones of `retort up`.
whiteboard: Hello
tasks:
  - name: /hello/kernel
    run: uname -a

  - name: /hello/filesystems
    run: |
      for fs in proc tmpfs; do
        grep -qw "$fs" /proc/filesystems && result=PASS || result=FAIL
        rstrnt-report-result "$fs" "$result"
      done

  - name: /hello/tap
    results: tap
    run: |
      printf '1..2\nok 1 adds\nok 2 subtracts # SKIP not today\n'
