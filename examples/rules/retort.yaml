# The other actions: a webhook, a job, a pipeline and an event.
tell-the-chat:
  topic: scheduler.system.broken
  conditions:
    system: { jmespath: body.object.fqdn, regex: '(?P<fqdn>.+)' }
    reason: { jmespath: body.object.reason, regex: '(?P<reason>.*)' }
  webhook:
    url: https://chat.example.org/hooks/lab
    body:
      text: '{fqdn} is broken: {reason}'

check-new-systems:
  topic: scheduler.system.new
  conditions:
    system: { jmespath: body.object.fqdn, regex: '(?P<fqdn>.+\.lab\.example\.org)' }
  owner: lab@example.org
  job:
    whiteboard: 'First look at {fqdn}'
    hostRequires: { hostname: '{fqdn}' }
    tasks:
      - name: name
        params: { EXPECTED: '{fqdn}' }
        # A script is taken as written. Values reach it as params.
        run: test "$(hostname -f)" = "${EXPECTED}"

test-on-request:
  topic: hook.test-request
  conditions:
    ref: { jmespath: body.ref, regex: '(?P<ref>[\w./-]+)' }
  owner: ci@example.org
  pipeline:
    tree: mainline
    ref: '{ref}'

announce-boot-failures:
  topic: [datawarehouse.test.new, datawarehouse.test.updated]
  conditions:
    failed: { jmespath: "body.object.status == 'FAIL'" }
    path: { jmespath: body.object.path, regex: 'boot(\..*)?' }
    test: { jmespath: body.id, regex: '(?P<test>.+)' }
  publish:
    name: boot_failed
    object: { test: '{test}' }
