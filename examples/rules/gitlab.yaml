# Pipelines on GitLab, in the form of CKI's message_trigger. They need, for example,
#   GITLAB_TOKENS='{"gitlab.example.org": "GITLAB_TOKEN"}' GITLAB_TOKEN=…
.default:
  project_url: https://gitlab.example.org/kernel/ci

.on-checkout:
  topic: datawarehouse.checkout.ready_to_report
  conditions:
    checkout: { jmespath: body.id, regex: '(?P<checkout>.+)' }
  variables:
    CHECKOUT: '{checkout}'

publish-stable-results:
  .extends: .on-checkout
  ref: publish
  conditions:
    tree: { jmespath: body.object.tree_name, regex: 'stable-(?P<series>\d+\.\d+)' }
  variables:
    SERIES: '{series}'

rebuild-images:
  trigger_interval: 60
  conditions:
    source: { jmespath: 'headers."message-type" == ''gitlab''' }
    tag: { jmespath: body.ref, regex: 'refs/tags/(?P<tag>v.+)' }
  variables:
    TAG: '{tag}'
