failed-job:
  topic: intake.job.finished
  conditions:
    failed: { jmespath: body.object.result, regex: '(?P<result>Fail|Panic)' }
    job: { jmespath: body.id, regex: '(?P<job>\d+)' }
  variables: { JOB: '{job}', RESULT: '{result}' }
  # The demo puts its own receiver's address here.
  webhook: { url: 'https://hooks.example.org/retort' }
