import type { ComponentChildren, FunctionComponent as View } from 'preact';
import { Missing, useViewing } from '../visit.ts';
import { ago } from './format.ts';
import { changed, ownFilePath, webUrl } from './links.ts';
import type { Tone } from './status.tsx';

const isBlank = (value: ComponentChildren): boolean =>
  value === undefined ||
  value === null ||
  value === false ||
  value === '' ||
  (Array.isArray(value) && value.length === 0);

/** The children are the page's actions. */
export const Heading: View<{ title: string; above?: ComponentChildren; state?: ComponentChildren }> = ({
  title,
  above,
  state,
  children,
}) => (
  <div class="heading">
    <div>
      {above && <p class="above">{above}</p>}
      <div class="titled">
        <h1>{title}</h1>
        {state}
      </div>
    </div>
    {children && <div class="actions">{children}</div>}
  </div>
);

export const Section: View<{ title: string; aside?: ComponentChildren }> = ({ title, aside, children }) => (
  <section id={title.toLowerCase().replace(/\W+/g, '-')}>
    <div class="section-head">
      <h2>{title}</h2>
      {aside && <div>{aside}</div>}
    </div>
    {children}
  </section>
);

export const Notice: View<{ tone: Tone; title?: string }> = ({ tone, title, children }) => (
  <div class={`notice ${tone}`} role="status">
    <div>
      {title && <strong>{title}</strong>}
      {children}
    </div>
  </div>
);

export const Empty: View = ({ children }) => <p class="empty">{children}</p>;

/** Shows what a service gave, or why it is missing. */
export function Part<T>({
  of,
  children,
}: {
  of: T | Missing;
  children: (value: T) => ComponentChildren;
}): ComponentChildren {
  return of instanceof Missing ? (
    <Notice tone="warn">This part cannot be shown now. {of.reason}</Notice>
  ) : (
    children(of)
  );
}

/** Names and values; those without a value are left out. */
export const Facts: View<{ of: Record<string, ComponentChildren> }> = ({ of }) => (
  <dl class="facts">
    {Object.entries(of).map(
      ([name, value]) =>
        !isBlank(value) && (
          <div>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ),
    )}
  </dl>
);

interface TableProps<T> {
  rows: readonly T[];
  columns: Record<string, (row: T) => ComponentChildren>;
  /** The columns that a phone does without. */
  minor?: string[];
  /** On a phone, the other cells go below the first, each with its column's name. */
  stacked?: boolean;
  /** What to do about having no rows. */
  empty?: ComponentChildren;
}

/** A column that is blank in every row is left out. */
export function Table<T>({ rows, columns, minor = [], stacked, empty }: TableProps<T>): ComponentChildren {
  if (rows.length === 0) return empty && <Empty>{empty}</Empty>;
  const filled = Object.entries(columns)
    .map(([name, cell]) => ({
      name,
      cells: rows.map(cell),
      kind: minor.includes(name) ? 'minor' : undefined,
    }))
    .filter(({ cells }) => !cells.every(isBlank));
  return (
    <div class="scroll" tabindex={0}>
      <table class={stacked ? 'stacked' : undefined}>
        <thead>
          <tr>
            {filled.map(({ name, kind }) => (
              <th scope="col" class={kind}>
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((_, row) => (
            <tr>
              {filled.map(({ name, cells, kind }) => (
                <td class={kind} data-column={stacked ? name : undefined}>
                  {cells[row]}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export const Pager: View<{ next: string | null }> = ({ next }) => {
  const { url, query } = useViewing();
  if (!next && !query.cursor) return null;
  return (
    <p class="actions">
      {query.cursor && (
        <a class="button" href={changed(url, { cursor: undefined })}>
          First page
        </a>
      )}
      {next && (
        <a class="button" rel="next" href={changed(url, { cursor: next })}>
          Next page
        </a>
      )}
    </p>
  );
};

export const Tabs: View<{ current: string; tabs: Record<string, string> }> = ({ current, tabs }) => (
  <nav class="tabs" aria-label="Parts of this page">
    {Object.entries(tabs).map(([name, href]) => (
      <a href={href} aria-current={name === current ? 'page' : undefined}>
        {name}
      </a>
    ))}
  </nav>
);

export const Time: View<{ of: string | undefined }> = ({ of }) => {
  const time = new Date(of ?? NaN);
  // KCIDB allows a leap second, which Date does not.
  if (Number.isNaN(time.getTime())) return of;
  const exact = time.toISOString();
  return (
    <time datetime={exact} title={`${exact.slice(0, 19).replace('T', ' ')} UTC`}>
      {ago(time, Date.now())}
    </time>
  );
};

/** Every URL that somebody submitted goes through here. One that is not http or https stays text. */
export const Outside: View<{ url: string }> = ({ url, children }) =>
  webUrl(url) ? (
    <a href={url} rel="noreferrer nofollow">
      {children ?? url}
    </a>
  ) : (
    <span>
      {children} <code>{url}</code>
    </span>
  );

const BINARY = /(\.(tar|tgz|xz|zst|bz2|zip|rpm|deb|img|png|dtb)|\.(tar|cpio)\.gz|Image|vmlinu[xz])$/;

/** Logs and files. Retort's own open in the viewer. */
export const Files: View<{ of: readonly { name: string; url: string }[] }> = ({ of }) => {
  const { publicUrl } = useViewing();
  return (
    <span class="files">
      {of.map(({ name, url }) => {
        const path = BINARY.test(url) ? undefined : ownFilePath(url, publicUrl);
        return path ? <a href={`/view${path}`}>{name}</a> : <Outside url={url}>{name}</Outside>;
      })}
    </span>
  );
};

export const Code: View = ({ children }) => <pre tabindex={0}>{children}</pre>;

export const Fold: View<{ title: ComponentChildren }> = ({ title, children }) => (
  <details class="fold">
    <summary>{title}</summary>
    {children}
  </details>
);

/** A table cell's second line. */
export const Sub: View = ({ children }) => (isBlank(children) ? null : <span class="sub">{children}</span>);
