import { Secret } from '../setting.ts';
import { Type } from '../types.ts';

export const storageSettings = {
  storageDir: Type.Optional(
    Type.String({ description: 'Where files are stored without S3; `<dataDir>/files` if unset.' }),
  ),
  s3Url: Type.Optional(
    Type.String({
      description: 'Store files under this bucket URL, as `https://s3.example.org/bucket`.',
      pattern: '^https?://',
    }),
  ),
  s3Region: Type.String({ description: "The bucket's region.", default: 'us-east-1' }),
  s3AccessKey: Secret('The id of the S3 access key.'),
  s3SecretKey: Secret('The secret of the S3 access key.'),
  maxFileMib: Type.Integer({
    description: 'The largest file that can be uploaded, in MiB.',
    minimum: 1,
    maximum: 65_536,
    default: 8192,
  }),
  fileRetentionDays: Type.Record(Type.String(), Type.Number({ minimum: 0 }), {
    description:
      'Days to keep files, by path prefix. The longest prefix counts, `""` fits all, and 0 or no entry keeps them.',
    default: {},
  }),
};
