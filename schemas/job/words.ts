// Beaker's words for the state of a job and its parts.
import { type Static, Word } from '../types.ts';

/** A parent takes the earliest of its children's statuses in this list. */
export const STATUSES = [
  'Running',
  'Installing',
  'Waiting',
  'New',
  'Processed',
  'Queued',
  'Scheduled',
  'Reserved',
  'Aborted',
  'Cancelled',
  'Completed',
] as const;
export const Status = Word(STATUSES);
export type Status = Static<typeof Status>;

export const FINAL_STATUSES = ['Aborted', 'Cancelled', 'Completed'] as const;
export const FinalStatus = Word(FINAL_STATUSES);
export type FinalStatus = Static<typeof FinalStatus>;

/** A parent takes the latest of its children's results in this list. */
export const RESULTS = ['New', 'None', 'Skip', 'Pass', 'Warn', 'Fail', 'Panic'] as const;
export const Result = Word(RESULTS);
export type Result = Static<typeof Result>;

/** From the least urgent to the most. */
export const PRIORITIES = ['Low', 'Medium', 'Normal', 'High', 'Urgent'] as const;
export const Priority = Word(PRIORITIES);
export type Priority = Static<typeof Priority>;

/** Each is in the library as `/distribution/<name>`, and its script ships with the harness. */
export const BUILTIN_TASKS = [
  'check-install',
  'reservesys',
  'command',
  'kernel-install',
  'inventory',
] as const;
export const BuiltinTask = Word(BUILTIN_TASKS);
export type BuiltinTask = Static<typeof BuiltinTask>;
