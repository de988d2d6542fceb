import { type Static, Time, Type } from './types.ts';

export const StoredFile = Type.Object({
  path: Type.String(),
  url: Type.String(),
  size: Type.Integer(),
  sha256: Type.String(),
  owner: Type.String({ description: 'Who uploaded it. Only they and admins may replace or delete it.' }),
  storedAt: Time,
});
export type StoredFile = Static<typeof StoredFile>;

/** The reply of KernelCI's upload API. */
export const UploadReply = Type.Object({
  code: Type.Integer(),
  result: Type.Array(
    Type.Object({
      status: Type.Integer({ description: '201 for a new file, 200 for one that was replaced.' }),
      filename: Type.String(),
      bytes: Type.Integer(),
      error: Type.Union([Type.String(), Type.Null()]),
      url: Type.Optional(Type.String()),
    }),
  ),
});
export type UploadReply = Static<typeof UploadReply>;
