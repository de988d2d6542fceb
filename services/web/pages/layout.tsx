import type { FunctionComponent as View } from 'preact';
import { withQuery } from './parts/links.ts';
import { type Screen, useViewing } from './visit.ts';

/** Each with the first path segments that belong to it. */
const SECTIONS = [
  ['Results', '/checkouts', ['checkouts', 'builds', 'tests', 'revisions']],
  ['Issues', '/issues', ['issues', 'triage']],
  ['Jobs', '/jobs', ['jobs', 'recipes', 'matrix', 'view']],
  ['Pipelines', '/pipelines', ['pipelines', 'bisections']],
  ['Systems', '/systems', ['systems']],
  ['Hardware', '/hardware', ['hardware']],
  ['Operations', '/operations', ['operations']],
] as const;

const HTMX = JSON.stringify({
  includeIndicatorCSS: false,
  history: false,
  // A renewal that fails leaves the page as it is, and one that succeeds spares the filters and what was unfolded.
  noSwap: [204, 304, '4xx', '5xx'],
  morphSkip: 'details[open], form[role=search]',
});

const Account: View = () => {
  const { viewer, url } = useViewing();
  if (viewer)
    return (
      <a class="account" href="/account">
        {viewer.user}
      </a>
    );
  const next = url.pathname.startsWith('/login') ? undefined : url.pathname + url.search;
  return (
    <a class="account" href={withQuery('/login', { next })}>
      Log in
    </a>
  );
};

export const Layout: View<Screen> = ({ title, body, liveSeconds }) => {
  const { url } = useViewing();
  const first = url.pathname.split('/')[1];
  return (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="htmx-config" content={HTMX} />
        <title>{`${title ?? ''} · Retort`}</title>
        <link rel="icon" href="/assets/icon.svg" />
        {['base', 'forms', 'parts', 'log'].map((name) => (
          <link rel="stylesheet" href={`/assets/${name}.css`} />
        ))}
        <script defer src="/assets/htmx.js" />
        <script defer src="/assets/pages.js" />
      </head>
      <body>
        <a class="skip" href="#content">
          Skip to the content
        </a>
        <header class="top">
          <a class="brand" href="/">
            <img src="/assets/icon.svg" alt="" width="22" height="22" />
            Retort
          </a>
          <nav aria-label="Main">
            {SECTIONS.map(([name, href, segments]) => (
              <a href={href} aria-current={segments.some((each) => each === first) ? 'true' : undefined}>
                {name}
              </a>
            ))}
          </nav>
          <Account />
        </header>
        <main id="content">
          {body}
          {liveSeconds && (
            <small
              id="live"
              hx-get={url.pathname + url.search}
              hx-trigger={`every ${liveSeconds}s`}
              hx-target="#content"
              hx-select="#content"
              hx-swap="outerMorph"
            >
              This page updates by itself.
            </small>
          )}
        </main>
        <footer>
          <a href="/reference/api">API reference</a>
          <a href="/reference/events">Event reference</a>
          <span>Times are UTC.</span>
        </footer>
      </body>
    </html>
  );
};
