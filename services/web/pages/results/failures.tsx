import type { FunctionComponent as View } from 'preact';
import type { LogLine, ResultRef } from '../../../../schemas/triage.ts';
import { type FailureVerdict, NEW_VERDICTS, VERDICT_LABELS } from '../../../../schemas/verdicts.ts';
import { plain } from '../logs/lines.tsx';
import { firstLine, joined } from '../parts/format.ts';
import { at, withQuery } from '../parts/links.ts';
import { Badge } from '../parts/status.tsx';

const LINES_QUOTED = 3;

export const resultPath = ({ type, id }: ResultRef): string => at`/${type}s/${id}`;

type Described = ResultRef &
  Partial<Pick<FailureVerdict, 'path' | 'comment' | 'architecture' | 'configName' | 'compiler' | 'platform'>>;

export const nameOf = ({ type, path, comment, id }: Described): string =>
  type === 'build' ? 'Build' : (firstLine(path) ?? firstLine(comment) ?? id);

export const placeOf = ({ architecture, configName, compiler, platform }: Omit<Described, 'id'>): string =>
  joined(architecture, firstLine(configName), compiler?.slice(0, 40), platform);

/** The deciding lines, as a link to their place in the log. */
export const Evidence: View<{ of: ResultRef & { lines: LogLine[] }; most?: number }> = ({
  of,
  most = LINES_QUOTED,
}) => {
  const lines = of.lines.filter(({ text }) => plain(text).trim() !== '');
  // Lines without a number are the end of the excerpt, where the last says the most.
  const quoted = lines[0]?.number === undefined ? lines.slice(-most) : lines.slice(0, most);
  const [first] = quoted;
  if (!first) return null;
  const href = withQuery(`${resultPath(of)}/log`, { source: first.source ?? 'excerpt', line: first.number });
  return (
    <a class="evidence" href={first.number ? `${href}#L${first.number}` : href}>
      {quoted.map(({ text }) => plain(text)).join('\n')}
    </a>
  );
};

export const Failures: View<{ of: FailureVerdict[] }> = ({ of }) => (
  <ul class="rows">
    {of.map((failure) => (
      <li>
        <div class="row">
          <Badge word={VERDICT_LABELS[failure.verdict]} />
          <h3>
            <a href={resultPath(failure)}>{nameOf(failure)}</a>
          </h3>
          <span class="quiet end">
            {joined(failure.status !== 'FAIL' && failure.status, placeOf(failure))}
          </span>
        </div>
        <p>
          {failure.reason}{' '}
          {failure.issues.map(({ id, known, subject, comment }) => (
            <>
              <a href={at`/issues/${id}`}>
                {known ? 'See the issue' : (firstLine(subject) ?? firstLine(comment) ?? id)}
              </a>{' '}
            </>
          ))}
          {!failure.triaged && <span class="quiet">Triage has not finished.</span>}
        </p>
        {NEW_VERDICTS.includes(failure.verdict) && <Evidence of={failure} />}
      </li>
    ))}
  </ul>
);
