/**
 * How TypeScript becomes JavaScript, for the build and for jest alike.
 * @param {boolean} tsx
 * @returns {import('@swc/core').Options}
 */
export function swcOptions(tsx) {
  return {
    swcrc: false,
    module: { type: 'es6' },
    jsc: {
      parser: { syntax: 'typescript', tsx },
      target: 'es2023',
      transform: { verbatimModuleSyntax: true, react: { runtime: 'automatic', importSource: 'preact' } },
    },
  };
}
