import { type Fault, InputError } from '../errors/index.ts';

const MAX_FINDINGS = 100;

/** Where something stands in a job file. It is asked only for a fault, because finding a YAML line is slow. */
export type Place = () => Omit<Fault, 'message'>;

/** Collects what is wrong with a job, so that its author hears all of it at once. */
export class Findings {
  readonly warnings: Fault[] = [];
  private readonly faults: Fault[] = [];

  refuse(place: Place, message: string): void {
    this.faults.push({ ...place(), message });
    if (this.faults.length >= MAX_FINDINGS) this.throwIfRefused();
  }

  warn(place: Place, message: string): void {
    if (this.warnings.length < MAX_FINDINGS) this.warnings.push({ ...place(), message });
  }

  throwIfRefused(): void {
    if (this.faults.length > 0) throw new InputError(this.faults);
  }
}

/** A user's text, short enough for a message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 79)}…` : text);
}
