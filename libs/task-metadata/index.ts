export { parseDuration, selects, type TaskMetadata, emptyMetadata } from './model.ts';
export { parseMetadata } from './restraint.ts';
export { missingTestinfoFields, parseTestinfo } from './testinfo.ts';
