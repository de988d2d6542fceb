import { createHash, randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { ComponentChildren, FunctionComponent as View } from 'preact';
import {
  describeFault,
  type Fault,
  isUnavailable,
  messageOf,
  Problem,
} from '../../../../libs/errors/index.ts';
import { MAX_JOB_BYTES } from '../../../../libs/job/limits.ts';
import { packageFile } from '../../../../libs/paths/index.ts';
import type { Submitted } from '../../../../schemas/job/views.ts';
import type { Explanation } from '../../../../schemas/queue.ts';
import { Lines } from '../logs/lines.tsx';
import { Heading, Notice } from '../parts/blocks.tsx';
import { Field, Hidden } from '../parts/forms.tsx';
import { at } from '../parts/links.ts';
import type { Site } from '../site.tsx';
import { isRefusal, type Screen, type Visit } from '../visit.ts';

const FAULTS_SHOWN = 20;
/** A form sends a line break as six bytes, and most other signs as three. */
const FORM_GROWTH = 6;

const Faults: View<{ of: readonly Fault[]; job: string }> = ({ of, job }) => {
  const all = job.split('\n');
  const around = (line: number): { number: number; text: string }[] =>
    [line - 1, line, line + 1].flatMap((number) =>
      number >= 1 && number <= all.length ? [{ number, text: all[number - 1]?.slice(0, 400) ?? '' }] : [],
    );
  return (
    <Notice tone="bad" title="The job was not accepted">
      {of.slice(0, FAULTS_SHOWN).map((fault) => (
        <>
          <p>{describeFault(fault)}</p>
          {fault.line !== undefined && <Lines lines={around(fault.line)} marked={[fault.line]} />}
        </>
      ))}
    </Notice>
  );
};

function editor(
  job: string,
  remarks?: ComponentChildren,
  status?: number,
  key: string = randomUUID(),
): Screen {
  const body = (
    <>
      <Heading title="Submit a job" above={<a href="/jobs">Jobs</a>} />
      {remarks}
      <form class="stack" method="post" action="/jobs/new">
        <Hidden fields={{ key }} />
        <Field label="Job, as Beaker XML, YAML or JSON" name="job" value={job} rows={22} code required />
        <div class="actions">
          <button class="primary">Submit</button>
          <button name="check" value="1">
            Check only
          </button>
        </div>
      </form>
    </>
  );
  return { title: 'Submit a job', body, status };
}

async function submit({
  api,
  form: { job = '', key = randomUUID(), check },
}: Visit): Promise<Screen | string> {
  // The browser has made UTF-8 of the text, whatever an XML declaration in it says.
  const headers = { 'content-type': 'application/yaml; charset=utf-8' };
  try {
    if (check) {
      const { recipeSets } = await api.send<{ recipeSets: Explanation[] }>('POST', '/api/v1/queue/explain', {
        body: job,
        headers,
      });
      return editor(
        job,
        recipeSets.map(({ outlook, summary }, index) => (
          <Notice tone={outlook === 'never' ? 'bad' : 'good'}>
            Recipe set {index + 1} is valid. {summary}
          </Notice>
        )),
      );
    }
    // With the key, a second click or a reload gives the same job.
    const once = `${key}-${createHash('sha256').update(job).digest('hex')}`;
    const { id, warnings } = await api.send<Submitted>('POST', '/api/v1/jobs', {
      body: job,
      headers: { ...headers, 'idempotency-key': once },
    });
    if (warnings.length === 0) return at`/jobs/${id}`;
    const body = (
      <>
        <Heading title={`Job ${id} was submitted`} />
        <Notice tone="warn" title="Some of it was ignored or changed">
          {warnings.map((warning) => (
            <p>{warning}</p>
          ))}
        </Notice>
        <a class="button primary" href={at`/jobs/${id}`}>
          Go to the job
        </a>
      </>
    );
    return { title: `Job ${id} was submitted`, body };
  } catch (error) {
    if (!isRefusal(error) && !isUnavailable(error)) throw error;
    const faults = error instanceof Problem ? error.extra.faults : undefined;
    return editor(
      job,
      <Faults of={faults ?? [{ message: messageOf(error) }]} job={job} />,
      error instanceof Problem ? error.status : 503,
      key,
    );
  }
}

export function addSubmission(site: Site): void {
  site.page(
    '/jobs/new',
    async ({ api, query: { job, set } }) => {
      const source = job ? at`/api/v1/jobs/${job}/job.xml` : set && at`/api/v1/recipesets/${set}/job.xml`;
      return editor(
        source
          ? await (await api.request('GET', source)).text()
          : await readFile(packageFile('examples/jobs/hello.yaml'), 'utf8'),
      );
    },
    { access: 'user' },
  );
  site.action('/jobs/new', submit, { limit: MAX_JOB_BYTES * FORM_GROWTH });
}
