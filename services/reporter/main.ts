import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Settings } from '../../libs/config/index.ts';
import { InputError, messageOf } from '../../libs/errors/index.ts';
import type { Service } from '../../libs/service/index.ts';
import { consume } from './consumers.ts';
import { Drafts } from './drafts.ts';
import { parseMailbox } from './mail/address.ts';
import { folderTransport, smtpTransport, type Transport } from './mail/transport.ts';
import { Post } from './post.ts';
import { Reports } from './reports.ts';
import { addMailRoutes } from './routes/mails.ts';
import { addReportRoutes } from './routes/reports.ts';
import { addSubscriptionRoutes } from './routes/subscriptions.ts';
import { openModels } from './store.ts';

async function transportFor({ smtpUrl, smtpCaFile, mailDir, dataDir }: Settings): Promise<Transport> {
  if (smtpUrl === undefined) return folderTransport(mailDir ?? join(dataDir, 'mail'));
  return smtpTransport(smtpUrl, smtpCaFile === undefined ? undefined : await readFile(smtpCaFile));
}

export const service: Service = {
  name: 'reporter',
  async start(context) {
    const { settings, store, log } = context;
    const from = parseMailbox(settings.mailFrom);
    if (!from)
      throw new InputError('the setting mailFrom must be one address, such as "Kernel CI <ci@example.org>"');
    const models = await openModels(store);
    const post = new Post(context, models.mails, from, await transportFor(settings));
    const drafts = new Drafts(context, models.subscriptions);
    const reports = new Reports(context, models.reports, drafts, post);
    await drafts.rules().catch((error: unknown) => log.error(messageOf(error)));

    consume(context, reports, drafts, post);
    addReportRoutes(context, models.reports, reports, drafts);
    addMailRoutes(context, models.mails, post);
    addSubscriptionRoutes(context, models.subscriptions);
  },
};
