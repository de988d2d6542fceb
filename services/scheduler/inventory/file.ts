// Reads an inventory file. Every value is read as text and then as its field needs it, so that the serial number 0042
// and the version 6.10 stay what they are.
import { FAILSAFE_SCHEMA, loadAll, mergeTag } from 'js-yaml';
import { type Fault, InputError } from '../../../libs/errors/index.ts';
import { decodeText } from '../../../libs/text/decode.ts';
import { readYaml } from '../../../libs/text/yaml.ts';
import { checker } from '../../../libs/validation/index.ts';
import { Inventory, SystemSpec } from '../../../schemas/system.ts';
import { duplicates } from './apply.ts';

interface Shape {
  [keyword: string]: unknown;
  type?: string | string[];
  enum?: readonly string[];
  items?: Shape;
  properties?: Record<string, Shape>;
  patternProperties?: Record<string, Shape>;
}

const AS_TEXT = FAILSAFE_SCHEMA.withTags(mergeTag);
const NOTHING = /^(|~|null)$/i;
const checkInventory = checker(Inventory);

function spelling(word: string, known: readonly string[]): string {
  return known.find((other) => other.toLowerCase() === word.toLowerCase()) ?? word;
}

function scalar(text: string, shape: Shape): unknown {
  if (shape.enum) return spelling(text, shape.enum);
  if (shape.type === 'array') return [scalar(text, shape.items ?? {})];
  if (shape.type === 'boolean' && /^(true|yes|false|no)$/i.test(text)) return /^[ty]/i.test(text);
  if (shape.type === 'integer' || shape.type === 'number')
    return /^\d+(\.\d+)?$/.test(text) ? Number(text) : text;
  return text;
}

/** What does not fit is left as it is, for the schema to refuse. */
function conform(value: unknown, shape: Shape): unknown {
  if (typeof value === 'string') return scalar(value, shape);
  if (Array.isArray(value)) return value.map((item) => conform(item, shape.items ?? {}));
  if (typeof value !== 'object' || value === null) return value;
  const fields = new Map(Object.entries(shape.properties ?? {}));
  const [anyField = {}] = Object.values(shape.patternProperties ?? {});
  const entries = new Map<string, unknown>();
  for (const [written, item] of Object.entries(value)) {
    const key = fields.has(written) ? written : spelling(written, [...fields.keys()]);
    // Given in two spellings, the odd one stays, and is refused as unknown.
    const name = key !== written && (Object.hasOwn(value, key) || entries.has(key)) ? written : key;
    const field = fields.get(name);
    const isEmpty = item === null || (typeof item === 'string' && NOTHING.test(item));
    if (!field || !isEmpty) entries.set(name, conform(item, field ?? anyField));
  }
  return Object.fromEntries(entries);
}

interface InventoryFile {
  inventory: Inventory;
  /** Gives faults that point into the inventory their lines. */
  placed: (faults: readonly Fault[]) => InputError;
}

export function readInventory(bytes: Uint8Array): InventoryFile {
  const text = decodeText(bytes);
  const { value, lineOf } = readYaml(text);
  if (value === undefined)
    throw new InputError('the file is empty; an inventory has "systems", "pools" or both');
  const placed = (faults: readonly Fault[]): InputError =>
    new InputError(faults.map((fault) => ({ ...fault, line: lineOf(fault.pointer ?? '') })));
  const written = loadAll(text, { schema: AS_TEXT }).find((document) => document !== '' && document !== null);
  try {
    const { templates, ...inventory } = checkInventory(conform(written, Inventory));
    const faults = duplicates(inventory);
    if (faults.length > 0) throw new InputError(faults);
    return { inventory, placed };
  } catch (error) {
    throw error instanceof InputError ? placed(error.faults) : error;
  }
}

function shapeAt(shape: Shape, word: string): [string, Shape] {
  const key = spelling(word, Object.keys(shape.properties ?? {}));
  const [anyField = {}] = Object.values(shape.patternProperties ?? {});
  return [key, new Map(Object.entries(shape.properties ?? {})).get(key) ?? anyField];
}

function valueOf(text: string): unknown {
  if (!/^[[{]/.test(text)) return text;
  readYaml(text);
  return loadAll(text, { schema: AS_TEXT })[0];
}

/** Reads words such as `hardware.memory=8192` and `pools=[a, b]` into a merge patch. An empty value is null. */
export function readChanges(words: readonly string[]): Record<string, unknown> {
  const patch: Record<string, unknown> = {};
  for (const word of words) {
    const [, path, text = ''] = /^([^=]+)=(.*)$/s.exec(word) ?? [];
    if (path === undefined) throw new InputError(`"${word}" is not of the form field=value`);
    const names = path.split('.');
    let [parent, shape]: [Record<string, unknown>, Shape] = [patch, SystemSpec];
    for (const [index, name] of names.entries()) {
      let key: string;
      [key, shape] = shapeAt(shape, name);
      if (key in Object.prototype) throw new InputError(`there is no field "${path}"`);
      if (index === names.length - 1) parent[key] = text === '' ? null : conform(valueOf(text), shape);
      else if (typeof (parent[key] ??= {}) === 'object') parent = parent[key] as Record<string, unknown>;
      else throw new InputError(`"${name}" cannot have both a value and fields`);
    }
  }
  if ((patch.power as { password?: unknown } | null | undefined)?.password) {
    throw new InputError(
      'other users can read a command line; give the password to "retort system apply -" instead',
    );
  }
  return patch;
}
