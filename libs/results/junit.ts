import { parseXml, XmlElement, XmlError } from '@rgrove/parse-xml';
import { InputError } from '../errors/index.ts';
import {
  MAX_DEPTH,
  MAX_LOG_LENGTH,
  type ParsedResults,
  type ParsedTest,
  type TestStatus,
  wentWrong,
} from './model.ts';

// eslint-disable-next-line no-control-regex -- test runners copy terminal codes into their XML, which forbids them
const FORBIDDEN = /[\0-\x08\v\f\x0e-\x1f]|&#(?:x0*(?:[0-8bcef]|1[\da-f])|0*(?:[0-8]|1[124-9]|2\d|3[01]));/gi;
const TOO_DEEP = `elements are nested more than ${MAX_DEPTH} deep`;
const OUTCOMES: [string, TestStatus][] = [
  ['failure', 'FAIL'],
  ['error', 'ERROR'],
  ['skipped', 'SKIP'],
];

const childrenOf = (element: XmlElement): XmlElement[] =>
  element.children.filter((child) => child instanceof XmlElement);

function readCase(element: XmlElement, suites: string[], position: number): ParsedTest {
  const { name, classname, time, status: stated = '' } = element.attributes;
  const children = childrenOf(element);
  const [tag, outcome] = OUTCOMES.find(([each]) => children.some((child) => child.name === each)) ?? [];
  // googletest and CTest mark a test that did not run in an attribute.
  const status = outcome ?? (/^(notrun|disabled|skipped)$/.test(stated) ? 'SKIP' : 'PASS');
  const own = name?.trim() || String(position);
  const isNew = classname && classname !== own && classname !== suites.at(-1);
  const log = children
    .filter((child) => [tag, 'system-out', 'system-err'].includes(child.name) && child.text.trim())
    .map((child) => `${child.text.trim().slice(-MAX_LOG_LENGTH / 2)}\n`)
    .join('');
  const seconds = Number.parseFloat(time?.replaceAll(/,(?=\d{3}\.)/g, '').replace(',', '.') ?? '');
  return {
    path: [...suites, ...(isNew ? [classname] : []), own],
    status,
    message: children.find((child) => child.name === tag)?.attributes.message || undefined,
    log: (wentWrong(status) && log.slice(0, MAX_LOG_LENGTH)) || undefined,
    seconds: Number.isFinite(seconds) && seconds >= 0 ? seconds : undefined,
  };
}

function readSuite(suite: XmlElement, above: string[], depth: number): ParsedTest[] {
  if (depth > MAX_DEPTH) throw new InputError(TOO_DEEP);
  const name = suite.name === 'testsuite' ? suite.attributes.name?.trim() : undefined;
  const path = name ? [...above, name] : above;
  return childrenOf(suite).flatMap((child, index) => {
    if (child.name === 'testcase') return [readCase(child, path, index + 1)];
    if (child.name === 'testsuite' || child.name === 'testsuites') return readSuite(child, path, depth + 1);
    // The suite broke outside its tests, as in a fixture.
    if (child.name !== 'error' && child.name !== 'failure') return [];
    const log = child.text.trim().slice(0, MAX_LOG_LENGTH) || undefined;
    return [
      {
        path: name ? path : [...path, 'suite'],
        status: 'ERROR' as const,
        message: child.attributes.message,
        log,
      },
    ];
  });
}

function readRoot(text: string): XmlElement | null {
  try {
    return parseXml(
      text.replace(FORBIDDEN, '\ufffd').replace(/^\s*<\?xml[^>]*>/, (head) => head.replace(/[^\n]/g, '')),
    ).root;
  } catch (error) {
    if (!(error instanceof XmlError)) throw new InputError(TOO_DEEP);
    const [reason = ''] = error.message.split(/ \(line \d+/);
    throw new InputError({ line: error.line, message: `this is not well-formed XML: ${reason}` });
  }
}

export function parseJunit(text: string): ParsedResults {
  const root = readRoot(text);
  if (root?.name !== 'testsuites' && root?.name !== 'testsuite') {
    throw new InputError(`JUnit XML starts with <testsuites> or <testsuite>, not <${root?.name ?? ''}>`);
  }
  const tests = readSuite(root, [], 1);
  return { format: 'junit', tests, warnings: tests.length === 0 ? ['The file has no test case'] : [] };
}
