import type { JobDocument } from '../../../schemas/job.ts';
import type { Term } from '../filter/leaves.ts';
import type { Place } from '../findings.ts';

/** A job file of any format, brought into the written form and checked against its schema. */
export interface Source {
  document: JobDocument;
  placeAt: (pointer: string) => Place;
  /** The `hostRequires` or `distroRequires` at a pointer, whose value in the document is `written`. */
  filterAt: (pointer: string, written: unknown) => Term;
}
