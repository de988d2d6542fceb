.schema: cki_tools.message_trigger/schema.yml
.default:
  project_url: https://gitlab.example.org/kernel/tools
  variables:
    TEAM: Müller's lab

.numbered: &numbered
  conditions:
    field: { jmespath: body.field, regex: '[0-9]+' }

service:
  .extends: .numbered
  conditions:
    path: { jmespath: body.some.path, regex: '(?P<captured_value>.+)' }
  variables:
    EXTRACTED_VAR: '{captured_value}'
    TRIGGER_VAR: variable-value

merged:
  <<: *numbered
  ref: next
  variables:
    NOTE: |
      two
      lines
