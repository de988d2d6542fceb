import { type Static, Type, Word } from './types.ts';

/** Each scope includes those before it. `submit` is for CI systems: KCIDB data and files, but no jobs. */
export const SCOPES = ['read', 'submit', 'write', 'admin'] as const;
export type Scope = (typeof SCOPES)[number];

/** Who is calling, as their token says. */
export const Principal = Type.Object({
  user: Type.String(),
  email: Type.Optional(Type.String()),
  groups: Type.Array(Type.String()),
  scopes: Type.Array(Word(SCOPES)),
  origins: Type.Array(Type.String(), { description: 'The KCIDB origins that it may write; `*` is all.' }),
  tokenId: Type.Optional(Type.String({ description: 'Set on a token that can be revoked.' })),
});
export type Principal = Static<typeof Principal>;

/** The user that every instance starts with. */
export const ADMIN: Principal = {
  user: 'admin',
  email: 'admin@localhost',
  groups: ['admin'],
  scopes: ['admin'],
  origins: ['*'],
};
