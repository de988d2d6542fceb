import { createRequire } from 'node:module';
import express from 'express';
import { Problem } from '../../../libs/errors/index.ts';
import { builtFile } from '../../../libs/paths/index.ts';
import type { Context } from '../../../libs/service/index.ts';
import { addAccountPages } from './account.tsx';
import { homePage } from './home.tsx';
import { addComposer } from './issues/compose.tsx';
import { addIssuePages } from './issues/pages.tsx';
import { addJobPages } from './jobs/routes.ts';
import { Shelf } from './logs/shelf.ts';
import { addLogPages } from './logs/viewer.tsx';
import { addOperationPages } from './operations.tsx';
import { addPipelinePages } from './pipelines.tsx';
import { apiPage, eventsPage } from './reference.tsx';
import { checkoutPage } from './results/checkout.tsx';
import { hardwarePage, platformPage } from './results/hardware.tsx';
import { checkoutsPage, checkoutTestsPage, comparePage, revisionPage } from './results/lists.tsx';
import { buildPage, testPage } from './results/result.tsx';
import type { Site } from './site.tsx';
import { addSystemPages } from './systems.tsx';

/** Call it last: a browser that asks for any other path is told on a page that there is none. */
export function addPages(site: Site, { api: { router }, settings }: Context): void {
  const htmx = createRequire(import.meta.url).resolve('htmx.org/dist/htmx.min.js');
  // Retort may be installed below a folder such as ~/.local.
  router.get('/assets/htmx.js', (_, response) => response.sendFile(htmx, { dotfiles: 'allow' }));
  router.use('/assets', express.static(builtFile('services/web/pages/assets'), { index: false }));

  site.page('/', homePage);
  site.page('/checkouts', checkoutsPage);
  site.page('/checkouts/:id', checkoutPage);
  site.page('/checkouts/:id/tests', checkoutTestsPage);
  site.page('/checkouts/:id/compare', comparePage);
  site.page('/revisions/:id', revisionPage);
  site.page('/builds/:id', buildPage);
  site.page('/tests/:id', testPage);
  site.page('/hardware', hardwarePage);
  site.page('/hardware/:id', platformPage);
  site.page('/reference/api', apiPage);
  site.page('/reference/events', eventsPage);

  const shelf = new Shelf(settings);
  addLogPages(site, shelf);
  addComposer(site, shelf);
  addIssuePages(site);
  addJobPages(site);
  addSystemPages(site);
  addPipelinePages(site);
  addOperationPages(site);
  addAccountPages(site);

  router.use((request, _response, next) => {
    const wantsPage = request.get('accept')?.includes('text/html') && !request.path.startsWith('/api/');
    next(wantsPage ? undefined : 'router');
  });
  site.page(
    /./,
    ({ url }) => {
      throw new Problem(404, `There is no page at ${url.pathname}.`);
    },
    { access: 'public' },
  );
}
