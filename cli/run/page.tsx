import type { JSX } from 'preact';
import { render } from 'preact-render-to-string';
import type { JobView, LogView, RecipeView, TaskView } from '../../schemas/job.ts';

const STYLE = `
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
table { width: 100%; border-collapse: collapse }
th, td { padding: .2rem .6rem; text-align: left; vertical-align: top; overflow-wrap: anywhere }
th:first-child, td:first-child { width: 4rem; white-space: nowrap }
tbody { border-top: 1px solid #8886 }
tbody td:nth-child(2) { padding-left: 2rem }
a { margin-right: .8rem; white-space: nowrap; font-weight: normal }
.Pass { color: light-dark(#116329, #56d364) }
.Warn { color: light-dark(#7d4e00, #e3b341) }
.Fail, .Panic { color: light-dark(#b3202b, #ff7b72) }`;

function Logs({ logs }: { logs: LogView[] }): JSX.Element {
  return (
    <>
      {logs.map(({ name, url }) => (
        <a href={url}>{name}</a>
      ))}
    </>
  );
}

function Task({ task }: { task: TaskView }): JSX.Element {
  return (
    <tbody>
      <tr>
        <th class={task.result}>{task.result}</th>
        <th>{task.name}</th>
        <th>{task.status}</th>
        <th>
          <Logs logs={task.logs} />
        </th>
      </tr>
      {task.results.map(({ result, path, score, message, logs }) => (
        <tr>
          <td class={result}>{result}</td>
          <td>{path}</td>
          <td>{message ?? (score ? `Score ${score}` : '')}</td>
          <td>
            <Logs logs={logs} />
          </td>
        </tr>
      ))}
    </tbody>
  );
}

function Recipe({ recipe }: { recipe: RecipeView }): JSX.Element {
  return (
    <section>
      <h2>
        Recipe {recipe.id} on {recipe.system}
      </h2>
      <p>
        {recipe.whiteboard} <Logs logs={recipe.logs} />
      </p>
      <table>
        <thead>
          <tr>
            {['Result', 'Task', 'Details', 'Logs'].map((title) => (
              <th scope="col">{title}</th>
            ))}
          </tr>
        </thead>
        {recipe.tasks.map((task) => (
          <Task task={task} />
        ))}
      </table>
    </section>
  );
}

/** One page that needs no server and no script. */
export function resultsPage(job: JobView): string {
  const title = job.whiteboard || 'Results';
  const page = (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width" />
        <title>{title}</title>
        <style dangerouslySetInnerHTML={{ __html: STYLE }} />
      </head>
      <body>
        <h1>
          {title}: <span class={job.result}>{job.result}</span>
        </h1>
        <p>
          {job.status}. <a href="job.xml">Results XML</a>
          <a href="junit.xml">JUnit</a>
        </p>
        {job.recipeSets
          .flatMap(({ recipes }) => recipes)
          .map((recipe) => (
            <Recipe recipe={recipe} />
          ))}
      </body>
    </html>
  );
  return `<!doctype html>\n${render(page)}\n`;
}
