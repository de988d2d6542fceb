whiteboard: A pass, a known failure and a new one
tasks:
  - name: boot
    run: uname -sr

  - name: network
    run: |
      echo "eth0: link is not ready after 30 s"
      exit 1

  - name: memory
    run: |
      echo "mapping 512 huge pages"
      echo "error: page 311 reads back 0xdeadbeef, expected 0"
      exit 1
