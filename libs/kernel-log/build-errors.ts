// Reads a build log. Each tool's own complaint is a finding; make's is one only if nothing before explains it.
import { type Finding, type Sighting, toFinding, treePath } from './finding.ts';
import type { LogLines } from './log-lines.ts';

const WORTH_A_LOOK =
  /rror|ERROR|FATAL|warning: |\*\*\*|undefined|multiple def|relocation|in function| from |: No such file|not found|ld: /;

const DIAGNOSTIC =
  /^(?<file>[^\s:]+\.\w+):(?<position>\d+(?::\d+)?): (?<level>(?:fatal )?[Ee]rror|warning): (?<text>.+)/;
const DEVICE_TREE = /^Error: (?<file>\S+\.dts[io]?):(?<position>\d+)\.\S+ (?<text>.+)/;
const RUST = /^error(?:\[E\d+\])?: (?<text>.+)/;
const RUST_PLACE = /^--> (?<file>[^\s:]+):(?<position>\d+:\d+)/;
const DRIVER =
  /^(?:\S*[/-])?(?:gcc|g\+\+|cc|cc1|clang|as|objcopy|objtool)(?:-\d+)?: (?:fatal |internal compiler )?error: (?!linker command failed)/;
const INCLUDED_FROM = /^(?:In file included )?from (?<place>[^\s:]+:\d+)/;
const IN_FUNCTION = /(?<object>[^\s:]+\.o)\)?: [Ii]n function/;
const UNDEFINED =
  /(?:^|[\s:])(?<source>[^\s:]+):(?:(?<position>\d+)|\([^)]*\)): (?<text>(?:undefined reference to|multiple definition of|relocation truncated to fit:) [^;]+)/;
const LINKER =
  /^(?:\S*[/-])?ld(?:\.\w+)?: (?!warning|NOTE|.*(?:[Ii]n function|more undefined|first defined here|warning: ))(?:error: )?(?<text>.+)/;
const MODPOST = /^(?:ERROR|FATAL): (?:modpost: (?<text>.+)|(?<old>".+" \[.+\] undefined!))/;
const MAKE = /^g?make(?:\[\d+\])?: \*\*\* (?:\[(?:\S+:\d+: )?(?<target>.+)\] (?<end>.+)|(?<text>.+))/;
const MAKEFILE = /^(?<file>[^\s:]+):(?<position>\d+): \*\*\* (?<text>.+)/;
const MISSING_TOOL =
  /^\S+: (?:(?:line )?\d+: )?(?<text>\S+: (?:command )?not found|\S+: No such file or directory)$/;
/** How far above make's complaint its reason may stand. */
const NEARBY = 5;

type Groups = Partial<Record<string, string>>;
const groups = (pattern: RegExp, message: string): Groups | undefined => pattern.exec(message)?.groups;
/** `kernel/bounds.c:13` and `kernel/bounds.s` are one unit. */
const unitOf = (path: string): string => path.replace(/^.*\//, '').replace(/[.:].*/, '');
/** Hints and option names differ between versions of a compiler. */
const gist = (text: string): string => text.replace(/; did you mean .*| \[-W[^\]]*\]$/g, '');

class BuildReader {
  /** The source file at the root of the include chain that was printed last. */
  private includedFrom: string | undefined;
  private object: string | undefined;
  private readonly lastWarnings = new Map<string, Finding>();
  private readonly failedUnits = new Set<string>();
  private sinceMakeError = 0;
  private total = 0;
  private lastExplained = -Infinity;

  constructor(private readonly lines: LogLines) {}

  read(index: number): Finding[] {
    const message = this.lines.message(index);
    const make = groups(MAKE, message);
    const findings = make ? this.makeError(make, index) : this.toolError(message, index);
    this.total += findings.length;
    this.sinceMakeError = make?.target ? 0 : this.sinceMakeError + findings.length;
    return findings;
  }

  private toolError(message: string, index: number): Finding[] {
    this.includedFrom = groups(INCLUDED_FROM, message)?.place ?? this.includedFrom;
    this.object = groups(IN_FUNCTION, message)?.object ?? this.object;
    const rust = groups(RUST, message);
    const rustPlace = rust && groups(RUST_PLACE, this.lines.message(index + 1));
    const diagnostic =
      groups(DIAGNOSTIC, message) ?? groups(DEVICE_TREE, message) ?? (rustPlace && { ...rust, ...rustPlace });
    if (diagnostic) return this.diagnostic(diagnostic, index);
    const sighting = this.linkerError(message) ?? otherError(message);
    return sighting ? [toFinding(sighting, index)] : [];
  }

  private diagnostic({ file = '', position = '', level, text = '' }: Groups, index: number): Finding[] {
    const root = file.endsWith('.h') ? this.includedFrom : undefined;
    const sighting: Sighting = {
      kind: level === 'warning' ? 'compiler-warning' : 'compiler',
      summary: root ? `${text} (included from ${treePath(root)})` : text,
      location: `${treePath(file)}:${position}`,
      identity: [gist(text), file],
    };
    let last = index;
    while (/^\d* *\|/.test(this.lines.message(last + 1))) last++;
    const finding = toFinding(sighting, index, last);
    const unit = unitOf(root ?? file);
    if (level === 'warning') {
      this.lastWarnings.set(unit, finding);
      return [];
    }
    this.lastWarnings.delete(unit);
    this.failedUnits.add(unit);
    return [finding];
  }

  private linkerError(message: string): Sighting | undefined {
    const { source, position, text } = groups(UNDEFINED, message) ?? groups(LINKER, message) ?? {};
    if (!text) return undefined;
    // Without debug information ld gives a bare file name; the object before it has the folder.
    const folder =
      source && !source.includes('/') && unitOf(this.object ?? '') === unitOf(source) ? this.object : '';
    const file = source && treePath((folder ?? '').replace(/[^/]*$/, '') + source);
    const symbol = /^undefined (?:reference to|(?:hidden )?symbol:) [`']?([\w.]+)/.exec(text)?.[1];
    return {
      kind: 'linker',
      summary: text,
      location: position ? `${file}:${position}` : file,
      identity: [symbol ?? text],
    };
  }

  private makeError({ target, end = '', text = '' }: Groups, index: number): Finding[] {
    if (!target) {
      if (/^(Waiting for unfinished|Deleting )/.test(text)) return [];
      return [toFinding({ kind: 'make', summary: text, identity: [text] }, index)];
    }
    if (end.includes('Deleting file') || end.includes('(ignored)')) return [];
    const unit = unitOf(target);
    const warning = /\.[os]$/.test(target) ? this.lastWarnings.get(unit) : undefined;
    this.lastWarnings.delete(unit);
    // Status 2 is what a make gives when the make that it started has failed.
    const passedUp = end === 'Error 2' && this.total > 0;
    // Jobs that failed side by side are listed side by side.
    const alongside = index - this.lastExplained <= 2;
    const findings = warning ? [warning] : [];
    if (this.sinceMakeError > 0 || this.failedUnits.has(unit) || passedUp || alongside) {
      this.lastExplained = index;
      return findings;
    }
    const { reason, first } = this.reasonAbove(index);
    const location = treePath(target);
    const summary = reason ?? `${location}: ${end}`;
    return [
      ...findings,
      toFinding({ kind: 'make', summary, location, identity: [reason ?? end, target] }, first, index),
    ];
  }

  private reasonAbove(index: number): { reason?: string; first: number } {
    let first = index;
    const starred: string[] = [];
    while (first > 0 && this.lines.message(first - 1).startsWith('***')) {
      starred.unshift(this.lines.message(--first).slice(3).trim());
    }
    if (starred.some(Boolean)) return { reason: starred.filter(Boolean).join(' '), first };
    for (let above = index - 1; above >= Math.max(0, index - NEARBY); above--) {
      const reason = groups(MISSING_TOOL, this.lines.message(above))?.text;
      if (reason) return { reason, first: above };
    }
    return { first: index };
  }
}

function otherError(message: string): Sighting | undefined {
  if (DRIVER.test(message))
    return { kind: 'compiler', summary: message, identity: [message.replace(DRIVER, '')] };
  const modpost = groups(MODPOST, message);
  if (modpost) {
    const summary = modpost.text ?? modpost.old ?? '';
    const module = /\[(\S+\.ko)\]/.exec(summary)?.[1];
    return { kind: 'modpost', summary, location: module && treePath(module), identity: [summary] };
  }
  const { file, position = '', text } = groups(MAKEFILE, message) ?? {};
  if (!file || !text) return undefined;
  return { kind: 'make', summary: text, location: `${treePath(file)}:${position}`, identity: [text] };
}

export function* buildErrors(lines: LogLines): Generator<Finding> {
  const reader = new BuildReader(lines);
  for (let index = 0; index < lines.length; index++) {
    if (WORTH_A_LOOK.test(lines.raw(index))) yield* reader.read(index);
  }
}
