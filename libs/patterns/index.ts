export { compilePattern } from './compile.ts';
export { LogIndex } from './log-index.ts';
export { PatternIndex } from './pattern-index.ts';
export { judge, type Level, type LogHits, logOf, type Logs, type Pattern, type Subject } from './pattern.ts';
export { Regex } from './regex.ts';
