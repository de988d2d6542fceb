/** Each command lives in `commands/<name>.ts`, which exports `define(command)`. */
export const COMMANDS: Record<string, string> = {
  up: 'run everything on this machine',
  serve: 'run the named services',
  demo: 'run an example job from submission to mail',

  job: 'check, submit and follow jobs',
  run: 'run a job or a task without a server',
  workflow: 'make a job from a template',
  task: 'manage the task library',
  distro: 'manage distro trees',
  system: 'manage lab systems',

  kcidb: 'submit, query, check and upgrade KCIDB data',
  seed: 'fill an instance with made-up results',
  results: 'read TAP, KTAP and JUnit results',
  log: 'find errors and crashes in a build or console log',
  issue: 'manage known issues',
  match: 'match results against issue patterns, offline',
  trigger: 'check and try trigger rules',

  pipeline: 'test a tree or a patch, from merge to mail',
  bisect: 'find the commit behind a regression',
  merge: 'stage: check out a tree and apply patches',
  build: 'stage: build the kernel',
  test: 'stage: test the kernel',
  report: 'stage: write the report; or preview a report by mail',

  user: 'manage users and groups',
  token: 'make, list and revoke tokens',
  bus: 'show queues, and list or replay dead letters',
  events: 'follow the bus',
  doctor: 'say what is missing or wrong, and how to mend it',
  backup: 'copy a running instance to a folder',
  restore: 'fill a new instance from a backup',
};
