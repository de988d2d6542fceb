import type { TSchema } from '../types.ts';
import { v3_0 } from './v3.ts';
import { v4_0, v4_1, v4_2, v4_3, v4_4, v4_5 } from './v4.ts';
import { v5_0, v5_1, v5_2, v5_3 } from './v5.ts';

/** For each version, the lists that a document may have, and the fields of their objects. */
export const VERSIONS: Record<string, Record<string, Record<string, TSchema>>> = {
  '3.0': v3_0,
  '4.0': v4_0,
  '4.1': v4_1,
  '4.2': v4_2,
  '4.3': v4_3,
  '4.4': v4_4,
  '4.5': v4_5,
  '5.0': v5_0,
  '5.1': v5_1,
  '5.2': v5_2,
  '5.3': v5_3,
};
