const TEST = '\\.test\\.tsx?$';

export default {
  forbidden: [
    {
      name: 'service-stands-alone',
      comment: 'Services share libs/ and schemas/, and nothing else.',
      severity: 'error',
      from: { path: '^services/([^/]+)/', pathNot: TEST },
      to: { path: '^(services|cli|client|harness|deploy|bench|test)/', pathNot: '^services/$1/' },
    },
    {
      name: 'shared-code-looks-down',
      severity: 'error',
      from: { path: '^(libs|schemas)/', pathNot: TEST },
      to: { path: '^(services|cli|client|harness|deploy|bench|test)/' },
    },
    {
      name: 'schemas-are-leaves',
      severity: 'error',
      from: { path: '^schemas/', pathNot: TEST },
      to: { path: '^libs/' },
    },
    {
      name: 'harness-travels-light',
      comment: 'The harness runs on the test machine, and speaks HTTP only.',
      severity: 'error',
      from: { path: '^harness/', pathNot: TEST },
      to: { path: '^(services|cli|deploy|libs/(bus|store|service))/' },
    },
    {
      name: 'product-needs-no-test-code',
      severity: 'error',
      from: { path: '^(cli|client|harness|deploy)/', pathNot: TEST },
      to: { path: '^(bench|test)/' },
    },
    {
      name: 'no-cycles',
      severity: 'error',
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
    },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    exclude: '/(assets|samples)/',
  },
};
