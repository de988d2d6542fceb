import { event } from '../event.ts';
import { Mail, Report } from '../reports.ts';
import { Type } from '../types.ts';

export const reporterEvents = {
  'reporter.report.held': event('A report awaits review.', Report),
  'reporter.mail.finished': event(
    'Every address has taken or refused a mail.',
    Type.Omit(Mail, ['text', 'recipients', 'references']),
  ),
};
